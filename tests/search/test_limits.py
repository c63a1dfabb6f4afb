import numpy as np
import pytest
from oracles import gaussian

import sionna_cp as cp
from sionna_cp import backend
from sionna_cp.search.eigenvectors import leading
from sionna_cp.search.subspace import condensed


def test_mean_egt_gain_on_rayleigh():
    gain = np.asarray(cp.egt_gain(gaussian(0, 100_000, 1, 10)))
    assert gain.mean() == pytest.approx(1 + 9 * np.pi / 4, rel=0.005)


@pytest.mark.parametrize(
    "codebook", [cp.CPCodebook(10, 6), cp.PSKCodebook(10, 64), cp.DFTCodebook(10, 8)], ids=repr
)
def test_no_equal_gain_codebook_beats_egt(codebook):
    h = gaussian(1, 500, 1, 10)
    assert (np.asarray(cp.best_codeword(codebook, h).gain) <= np.asarray(cp.egt_gain(h))).all()


def test_iterative_egt_finds_the_optimum_of_a_fine_grid():
    h = gaussian(2, 200, 3, 3, dtype=complex)
    phases = np.exp(2j * np.pi * np.arange(100) / 100)
    grid = np.stack(np.broadcast_arrays(1, phases[:, None], phases), -1).reshape(-1, 3)
    wanted = (np.abs(h @ grid.T) ** 2).sum(axis=1).max(axis=1) / 3
    ratio = np.asarray(cp.egt_gain(h)) / wanted
    assert ratio.min() > 1 - 1e-6 and ratio.max() < 1.002


@pytest.mark.parametrize(
    ("shape", "dtype", "tolerance"), [((2, 8), np.complex64, 1e-5), ((9, 4), np.complex128, 1e-11)]
)
def test_mrt_equals_the_svd(shape, dtype, tolerance):
    h = gaussian(3, 100, *shape, dtype=dtype)
    h[0], h[1], h[2] = 0, np.eye(*shape), h[2] * 1e-9
    wanted = np.linalg.svd(h.astype(complex), compute_uv=False)[:, 0] ** 2
    np.testing.assert_allclose(cp.mrt_gain(h), wanted, rtol=tolerance)


def test_algorithm_1_equals_its_loops():
    def looped(h, b, iterations):
        f = np.linalg.svd(h)[2][0].conj()
        # The algorithm leaves the start's common phase open. Ours makes its largest entry real.
        f = np.exp(1j * np.angle(f / f[np.abs(f).argmax()])) / np.sqrt(len(f))
        best = np.linalg.norm(h @ f) ** 2
        for antenna in list(range(len(f))) * iterations:
            for level in range(2**b):
                trial = f.copy()
                trial[antenna] = np.exp(2j * np.pi * level / 2**b) / np.sqrt(len(f))
                if np.linalg.norm(h @ trial) ** 2 > best:
                    f, best = trial, np.linalg.norm(h @ trial) ** 2
        return best

    h = gaussian(4, 30, 2, 5, dtype=complex)
    wanted = [looped(one, 4, 3) for one in h]
    np.testing.assert_allclose(cp.iterative_egt_gain(h, b=4, iterations=3), wanted, rtol=1e-10)


def test_a_zero_channel_has_no_gain():
    for limit in (cp.egt_gain, cp.iterative_egt_gain):
        assert float(limit(np.zeros((3, 3), complex))) == 0


@pytest.mark.parametrize(
    ("rows", "n", "dtype", "tolerance"),
    [(40, 64, np.complex64, 1e-5), (100, 48, np.complex128, 1e-11)],
)
def test_mrt_on_a_large_array_equals_the_svd(rows, n, dtype, tolerance):
    h = gaussian(5, 12, rows, n, dtype=dtype)
    h[0], h[1], h[2] = 0, np.eye(rows, n), np.ones((rows, n))
    h[3] = h[3, :, :2] @ h[3, :2]
    # The strongest port and row are coupled to nothing, and are not the best beam.
    h[4, 0], h[4, :, 0] = 0, 0
    h[4, 0, 0] = 0.9 * np.linalg.norm(h[4], 2)
    wanted = np.linalg.svd(h.astype(complex), compute_uv=False)[:, 0] ** 2
    np.testing.assert_allclose(cp.mrt_gain(h), wanted, rtol=tolerance)


@pytest.mark.parametrize(("rows", "streams"), [(40, 1), (3, 1), (70, 2)])
def test_the_beams_of_a_large_array_are_the_svds(rows, streams):
    h = gaussian(6, 6, rows, 64)
    wanted = np.linalg.svd(h.astype(complex))[2][:, :streams]
    found = np.asarray(leading(backend.as_tensor(h, "complex64"), streams))
    np.testing.assert_allclose(
        np.abs(wanted @ found), np.tile(np.eye(streams), (6, 1, 1)), atol=1e-3
    )


@pytest.mark.parametrize("rows", [3, 30])
def test_egt_on_a_large_array_has_the_closed_form_of_rank_1(rows):
    left, right = gaussian(7, 5, rows, 1), gaussian(8, 5, 1, 48)
    wanted = np.linalg.norm(left, axis=(1, 2)) ** 2 * np.abs(right).sum(axis=(1, 2)) ** 2 / 48
    np.testing.assert_allclose(cp.egt_gain(left @ right), wanted, rtol=1e-5)


def of_ranks(*ranks):
    """Channels [len(ranks), 40, 96] whose paths fall in strength."""
    strengths = 0.95 ** np.arange(40) * (np.arange(40) < np.array(ranks)[:, None, None])
    return (gaussian(1, len(ranks), 40, 40) * strengths @ gaussian(2, len(ranks), 40, 96)).astype(
        np.complex64
    )


def test_condensed_rows_keep_all_that_they_have_room_for_and_add_nothing():
    h = of_ranks(0, 1, 3, 12, 40)
    few = np.asarray(condensed(backend.as_tensor(h, "complex64"), 12))
    lost = np.linalg.eigvalsh(h.conj().mT @ h - few.conj().mT @ few)
    rounding = 1e-5 * (np.abs(h) ** 2).sum(axis=(1, 2))
    assert (lost[:, 0] >= -rounding).all()
    assert list(lost[:, -1] <= rounding) == [True] * 4 + [False]


def test_egt_on_a_large_array_is_as_good_as_a_long_plain_ascent():
    h = of_ranks(2, 5, 12, 14, 40)
    covariance, w = h.conj().mT @ h, np.linalg.svd(h)[2][:, :1].conj().mT
    for _ in range(300):
        w = np.exp(1j * np.angle(covariance @ w))
    plain = (np.abs(h @ w) ** 2).sum(axis=(1, 2)) / 96
    found = np.asarray(cp.egt_gain(h))
    assert (found > 0.999 * plain).all() and (found <= np.asarray(cp.mrt_gain(h))).all()
