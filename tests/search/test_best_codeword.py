import numpy as np
import pytest
from oracles import all_cp_words, all_words, gain_of, gains, gaussian

import sionna_cp as cp


@pytest.mark.parametrize(
    ("rows", "dtype", "tolerance"), [(1, np.complex64, 1e-5), (5, np.complex128, 1e-12)]
)
def test_tiles_of_channels_and_codewords_equal_brute_force(rows, dtype, tolerance):
    h = gaussian(0, 3, 100, rows, 8, dtype=dtype)
    best = cp.best_codeword(cp.CPCodebook(8, 4), h)
    assert tuple(best.pmi.shape) == (3, 100, 4) and np.asarray(best.pmi).dtype == np.int32
    wanted = gains(h, all_cp_words(8, 4, 11)).max(axis=-1)
    np.testing.assert_allclose(best.gain, wanted, rtol=tolerance)


def test_a_single_channel_may_be_a_real_list():
    best = cp.best_codeword(cp.PSKCodebook(2, 2), [[1, -1]])
    assert np.asarray(best.pmi).tolist() == [1] and tuple(best.gain.shape) == ()
    assert float(best.gain) == pytest.approx(2)


def test_refined_is_never_worse_than_its_base():
    base, h = cp.Type1Codebook(2), gaussian(5, 200, 2, 4)
    refined = np.asarray(cp.best_codeword(cp.RefinedCodebook(base, 2), h).gain)
    plain = gains(h, all_words(base)[..., 0]).max(axis=-1)
    assert (refined >= plain * (1 - 1e-5)).all() and refined.mean() > plain.mean()


@pytest.mark.backend("tensorflow")
def test_further_calls_trace_nothing_again():
    calls = []

    class Counted(cp.DFTCodebook):
        def compute(self, pmi, precision):
            calls.extend([pmi.shape] * (type(pmi).__name__ == "SymbolicTensor"))
            return super().compute(pmi, precision)

    cp.best_codeword(Counted(4), gaussian(0, 5, 1, 4))
    traced = list(calls)
    h = gaussian(1, 700, 1, 4)
    best = cp.best_codeword(Counted(4), h)
    assert calls == traced != []
    w = np.asarray(cp.DFTCodebook(4).codewords(best.pmi))[..., 0]
    np.testing.assert_allclose(best.gain, gain_of(h, w), rtol=1e-5)


@pytest.mark.parametrize(
    ("codebook", "shape", "options", "message"),
    [
        (cp.CPCodebook(8, 2), (8,), {}, r"h must have axes .* got shape \(8,\)"),
        (cp.CPCodebook(8, 2), (3, 8, 2), {}, "num_tx_ant = 8 .* got 2"),
        (cp.CPCodebook(8, 2), (0, 1, 8), {}, "at least one channel"),
        (cp.CPCodebook(8, 2), (1, 8), {"num_streams": 2}, "at most num_rx_ant = 1 .* got 2"),
        (cp.CPCodebook(8, 2), (1, 8), {"width": 0}, "width must be between 1"),
        (cp.CPCodebook(8, 2), (2, 8), {"no": -1}, "no must be at least 0, got -1"),
        (cp.CPCodebook(16, 8), (1, 16), {"width": 10**8}, "width must be at most .* exact=True"),
        (cp.CPCodebook(16, 8), (1, 16), {"method": "exhaustive"}, "got 6,975,757,441"),
        (cp.CPCodebook(24, 12, q=25), (1, 24), {}, "at most 33,554,432 codewords"),
        (cp.DFTCodebook(8), (1, 8), {"width": 4}, "need a PSK codebook or CP"),
        ("cp", (1, 8), {}, "codebook must be a Codebook"),
    ],
)
def test_bad_input(codebook, shape, options, message):
    with pytest.raises(ValueError, match=message):
        cp.best_codeword(codebook, np.ones(shape, np.complex64), **options)
