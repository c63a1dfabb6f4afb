import numpy as np
import pytest
from oracles import all_cp_words, gain_of, gains, gaussian

import sionna_cp as cp


def words_of(bits):
    code = cp.CPCodebook.for_panel(4, bits=bits)
    return all_cp_words(8, code.k, code.q, code.points)


def test_each_report_is_the_best_of_all_fresh_codewords_and_moves():
    codebook, h, pmi, w = (
        cp.TrackingCodebook(4, bits=6, step=0.2, restart=4),
        gaussian(0, 60, 2, 8),
        None,
        None,
    )
    for report in range(6):
        h = 0.9 * h + 0.4 * gaussian(report + 1, 60, 2, 8)
        pmi, gain, certified = cp.best_codeword(codebook, h, state=pmi)
        if report % 4 == 0:
            wanted = gains(h, words_of(6))
        else:
            points = np.array(codebook.moves.points)[codebook.orders[report % 4]]
            moves = np.exp(0.2j * np.angle(all_cp_words(8, 1, 31, points.tolist())))
            wanted = np.hstack([gains(h, words_of(5)), gains(h * w[:, None], moves)])
            assert 0 < np.mean(np.asarray(pmi)[:, 0] < 32) < 1
        w = np.asarray(codebook.codewords(pmi))[..., 0]
        np.testing.assert_allclose(gain_of(h, w), wanted.max(axis=1), rtol=2e-3)
        np.testing.assert_allclose(gain, gain_of(h, w), rtol=1e-5)
        assert np.asarray(certified).all()


def test_a_still_channel_is_approached_without_a_step_back():
    codebook, h, pmi, steps = cp.TrackingCodebook(4, bits=6), gaussian(0, 200, 1, 8), None, []
    for _ in range(16):
        pmi, gain, _ = cp.best_codeword(codebook, h, state=pmi)
        steps.append(np.asarray(gain))
    assert (np.diff(steps, axis=0) > -1e-4).all()
    # It stalls once the error is about half a move, whose phases have the variance (0.15 pi)^2 / 3.
    loss = 1 - steps[-1].mean() / np.mean(np.abs(h).sum(axis=-1) ** 2 / 8)
    assert 0 < loss < (0.15 * np.pi) ** 2 / 3 / 4


def test_bad_input():
    h, codebook = gaussian(0, 3, 1, 8), cp.TrackingCodebook(4, bits=6)
    for call, message in [
        (lambda: cp.TrackingCodebook(4, bits=4), "8 ports, must be between 5 and 14, got 4"),
        (lambda: cp.best_codeword(codebook, h, state=np.zeros((2, 10), int)), r"shape \(3, 10\)"),
        (lambda: cp.best_codeword(cp.DFTCodebook(8), h, state=[0]), "state must be None"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_tracking_sum_takes_its_own_rank_as_num_streams():
    codebook, h = cp.SumCodebook(2, rank=2, bits=8, tracking=True), gaussian(0, 3, 2, 4)
    first = cp.best_codeword(codebook, h, num_streams=2).pmi
    assert tuple(first.shape) == (3, codebook.num_digits)
    second = cp.best_codeword(codebook, h, num_streams=2, state=first).pmi
    assert np.asarray(second)[:, -1].tolist() == [2, 2, 2]  # The position in the restart cycle.


@pytest.mark.parametrize(
    "codebook",
    [cp.TrackingCodebook(4, bits=5), cp.SumCodebook(4, bits=20, tracking=True)],
    ids=repr,
)
def test_a_report_is_not_unpacked_without_the_last_one(codebook):
    with pytest.raises(ValueError, match="pass the last pmi as state"):
        codebook.unpack_report(np.zeros((3, codebook.report_bits(1)), np.int32), 1)
