"""What every codebook must do, alone, in the search and as feedback bits."""

import json

import numpy as np
import pytest
from oracles import all_pmis, all_words, gain_of, gains, gaussian, lmmse_rate

import sionna_cp as cp

CODEBOOKS = [
    cp.CPCodebook(4, 2),
    cp.CPCodebook(4, 4),
    cp.CPCodebook(6, 3, q=8, points=[7, 1, 5, 2, 3, 6], character=5),
    cp.CPCodebook.for_panel(2, 2, bits=7),
    cp.TableCodebook(gaussian(3, 5, 4)),
    cp.RefinedCodebook(cp.CPCodebook.for_panel(2, bits=5), 1),
    cp.Type1Codebook(1),
    cp.Type1Codebook(3, 2, mode=2),
    cp.Type1Codebook(4, rank=2),
    cp.Type1Codebook(2, rank=3),
    cp.Type1Codebook(4, rank=7),
    cp.BlockCPCodebook(7, 1, block=3),
    cp.RefinedCodebook(cp.DFTCodebook(4), 1, block=2),
    cp.DFTCodebook(5, 3),
    cp.DFTCodebook(6, 2, rows=3),
    cp.PSKCodebook(4, 6),
    cp.GrassmannianCodebook(3, 7),
    cp.RefinedCodebook(cp.Type1Codebook(2), 2),
    cp.RefinedCodebook(cp.Type1Codebook(2, rank=2), 1),
    cp.RefinedCodebook(cp.DFTCodebook(6, 2), 1, spread=0.5),
    cp.TrellisCPCodebook(5, bits=7),
    cp.NTCQCodebook(3, 2),
    cp.KerdockCodebook(4),
    cp.RotatedCodebook(cp.CPCodebook(4, 2), gaussian(4, 4, 4) @ gaussian(4, 4, 4).conj().T),
    cp.ChirpCodebook(12, bits=6, nearest=5),
    cp.PolarCodebook(12, bits=6, nearest=5, rings=3),
]
#: Too large to list. Tests of their own cover their search and their bits.
UNLISTED = [
    cp.TrackingCodebook(2, bits=5),
    cp.Type2Codebook(4),
    cp.EType2Codebook(4, rank=2, n3=8),
    cp.DopplerCodebook(4, rank=2, n3=8),
    cp.SumCodebook(4, bits=50, intervals=4, subbands=3),
    cp.SumCodebook(4, rank=3, bits=80, subbands=5),
    cp.SumCodebook(2, bits=20, tracking=True, equal_gain=True),
]
every_codebook = pytest.mark.parametrize("codebook", CODEBOOKS, ids=repr)


def test_every_exported_codebook_is_covered():
    exported = {getattr(cp, name) for name in cp.__all__ if name.endswith("Codebook")}
    assert exported - {cp.Codebook} == {type(codebook) for codebook in CODEBOOKS + UNLISTED}


@every_codebook
def test_columns_are_orthonormal(codebook):
    words = all_words(codebook)
    assert words.shape == (codebook.size, codebook.num_ant, codebook.rank)
    assert words.dtype == np.complex128
    assert np.abs(words.conj().mT @ words - np.eye(codebook.rank)).max() < 1e-12
    uneven = cp.GrassmannianCodebook | cp.TableCodebook | cp.KerdockCodebook | cp.RotatedCodebook
    if not isinstance(codebook, uneven):
        assert np.abs(np.abs(words) ** 2 * codebook.num_ant - 1).max() < 1e-12


@every_codebook
def test_it_survives_json(codebook):
    copy = cp.Codebook.from_dict(json.loads(json.dumps(codebook.to_dict())))
    assert copy == codebook and hash(copy) == hash(codebook)
    assert sum(copy == other for other in CODEBOOKS) == 1
    np.testing.assert_array_equal(all_words(copy), all_words(codebook))


@every_codebook
def test_bits_round_trip_and_any_bits_are_valid(codebook):
    pmi = all_pmis(codebook.radices)[:, None, None]
    bits = np.asarray(cp.FeedbackQuantizer(codebook)(pmi))
    assert bits.shape == (codebook.size, 1, codebook.num_bits)
    assert set(np.unique(bits)) == {0.0, 1.0}
    dequantize = cp.FeedbackDequantizer(codebook)
    np.testing.assert_array_equal(dequantize(bits), pmi)
    patterns = all_pmis([2] * codebook.num_bits)[:, None].astype(np.float32)
    digits = np.asarray(dequantize(patterns))
    assert (digits >= 0).all() and (digits < codebook.radices).all()


@every_codebook
def test_search_equals_brute_force_at_any_scale(codebook):
    h = gaussian(1, 40, max(2, codebook.rank), codebook.num_ant)
    exact = getattr(codebook, "block", None) is not None
    best = cp.best_codeword(codebook, h, no=0.1, exact=exact)
    w, words = np.asarray(codebook.codewords(best.pmi)), all_words(codebook)
    if codebook.rank == 1:
        found, wanted = gain_of(h, w[..., 0]), gains(h, words[..., 0]).max(axis=-1)
    else:
        found, wanted = lmmse_rate(h @ w, 0.1), lmmse_rate(h[:, None] @ words, 0.1).max(axis=-1)
    np.testing.assert_allclose(found, wanted, rtol=1e-5)
    np.testing.assert_allclose(best.gain, (np.abs(h @ w) ** 2).sum(1).mean(1), rtol=1e-5)
    assert np.asarray(best.certified).all()
    for scale in (1e-9, 1e6):
        scaled = cp.best_codeword(codebook, h * np.float32(scale), no=0.1 * scale**2, exact=exact)
        np.testing.assert_array_equal(scaled.pmi, best.pmi)
    assert not np.asarray(cp.best_codeword(codebook, 0 * h, exact=exact).gain).any()


@pytest.mark.parametrize("codebook", UNLISTED, ids=repr)
def test_any_digits_of_a_large_codebook_give_unit_columns_after_json(codebook):
    copy = cp.Codebook.from_dict(json.loads(json.dumps(codebook.to_dict())))
    pmi = np.random.default_rng(0).integers(0, codebook.radices, (100, codebook.num_digits))
    words = np.asarray(copy.codewords(pmi, "double"))
    assert copy == codebook and np.abs(np.linalg.norm(words, axis=-2) - 1).max() < 1e-12
    np.testing.assert_array_equal(words, codebook.codewords(pmi, "double"))


@pytest.mark.parametrize("codebook", CODEBOOKS + UNLISTED, ids=repr)
def test_bad_digits_are_refused(codebook):
    with pytest.raises(ValueError, match="below the radices"):
        codebook.codewords(list(codebook.radices))
    with pytest.raises(ValueError, match="digits on its last axis"):
        codebook.codewords([0] * (codebook.num_digits + 1))
