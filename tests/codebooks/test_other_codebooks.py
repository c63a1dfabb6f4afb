import numpy as np
import pytest
from oracles import all_pmis, all_words, cp_words

import sionna_cp as cp


def test_dft_equals_the_inverse_fft():
    wanted = np.fft.ifft(np.eye(24))[:, :6] * 24 / np.sqrt(6)
    np.testing.assert_allclose(all_words(cp.DFTCodebook(6, 4))[..., 0], wanted, atol=1e-12)


def test_a_very_fine_dft_does_not_overflow():
    beam = 2**30 - 12345
    word = cp.DFTCodebook(8, 2**27).codewords([beam], "double")[:, 0]
    wanted = np.exp(2j * np.pi * beam * np.arange(8) / 2**30) / np.sqrt(8)
    np.testing.assert_allclose(word, wanted, atol=1e-12)


def test_psk_fixes_the_first_antenna():
    word = cp.PSKCodebook(4, 4).codewords([1, 2, 3])[:, 0]
    np.testing.assert_allclose(word, np.array([1, 1j, -1, -1j]) / 2, atol=1e-7)


def test_refined_equals_its_definition():
    base = cp.Type1Codebook(4)
    codebook = cp.RefinedCodebook(base, 2, spread=0.35)
    pmi = all_pmis(codebook.radices)
    moves = np.exp(0.35j * np.angle(cp_words(pmi[:, 4:], 11, range(1, 9))))
    wanted = np.asarray(base.codewords(pmi[:, :4], "double"))[..., 0] * moves
    np.testing.assert_allclose(all_words(codebook)[..., 0], wanted, atol=1e-12)
    assert (codebook.num_bits, codebook.report_bits(5)) == (13, 4 + 5 * 9)


@pytest.mark.parametrize(
    ("size", "best_known", "margin"),
    [(5, 0.25, 1.01), (8, 0.37796, 1.01), (16, 0.44721, 1.01), (25, 0.56649, 1.05)],
)
def test_packings_reach_the_best_known_coherence(size, best_known, margin):
    found = cp.coherence(cp.GrassmannianCodebook(4, size))
    assert cp.welch_bound(4, size) <= found <= margin * best_known


def test_packing_follows_its_seed():
    from sionna_cp.codebooks.packing import pack_lines

    lines = cp.GrassmannianCodebook(3, 7).lines
    np.testing.assert_array_equal(pack_lines.__wrapped__(3, 7, 0), lines)
    assert np.abs(cp.GrassmannianCodebook(3, 7, seed=1).lines - lines).max() > 0.1


def test_budgets_match_the_papers_choices():
    assert [cp.match_bits("cp", 10, b).k for b in (4, 7, 11, 14, 18, 21)] == [1, 2, 3, 4, 5, 6]
    assert [cp.match_bits("psk", 10, b).m for b in (9, 18, 24)] == [2, 4, 6]
    assert [cp.match_bits("dft", 10, b).size for b in (4, 7, 11)] == [10, 120, 2040]
    assert cp.match_bits("grassmannian", 4, 10).size == 625


def test_reports_are_plain_binary_numbers_past_64_bits():
    codebook = cp.CPCodebook(32, 20)
    pmi = np.random.default_rng(0).integers(37, size=(6, 1, 2, 20))
    pmi[0] = 36
    bits = np.asarray(cp.FeedbackQuantizer(codebook)(pmi))
    assert bits.shape == (6, 1, 2 * 105)
    for digits, sent in zip(pmi.reshape(-1, 20), bits.reshape(-1, 105), strict=True):
        number = sum(int(digit) * 37**i for i, digit in enumerate(digits[::-1]))
        assert "".join(str(int(bit)) for bit in sent) == f"{number:0105b}"
    np.testing.assert_array_equal(cp.FeedbackDequantizer(codebook, 2)(bits), pmi)


def test_type1_sends_i1_once():
    codebook = cp.Type1Codebook(3, 2)
    pmi = np.array([[[[11, 5, 0, 1], [11, 5, 0, 2], [11, 5, 0, 3]]]])
    bits = np.asarray(cp.FeedbackQuantizer(codebook)(pmi))
    assert "".join(str(int(bit)) for bit in bits.ravel()) == "1011" + "101" + "01" + "10" + "11"
    np.testing.assert_array_equal(cp.FeedbackDequantizer(codebook, 3)(bits), pmi)


def test_planar_beams_are_kronecker_products():
    columns, rows = (
        np.exp(2j * np.pi * np.outer(range(2 * n), range(n)) / (2 * n)) for n in (4, 3)
    )
    codebook = cp.DFTCodebook(12, 2, rows=3)
    words = np.asarray(codebook.codewords(np.argwhere(np.ones(codebook.radices))))
    np.testing.assert_allclose(words[..., 0] * 12**0.5, np.kron(columns, rows), atol=1e-6)


def test_a_table_may_keep_the_power_of_its_words():
    words = np.array([[0.5, 0], [0.6, 0.8j]])
    kept = cp.TableCodebook(words, normalize=False)
    np.testing.assert_allclose(all_words(kept)[..., 0], words, atol=1e-7)
    assert cp.Codebook.from_dict(kept.to_dict()) == kept == cp.TableCodebook(words, False)
    scaled = cp.TableCodebook(words.real, words.imag)
    assert scaled == cp.TableCodebook(words) != kept
    assert list(scaled.get_config()) == ["table", "imag"]
    with pytest.raises(ValueError, match=r"at most 1.*got 1.21 in row 1.*by 1.1\."):
        cp.TableCodebook(1.1 * words, normalize=False)
    with pytest.raises(ValueError, match="True or False, got 'false'"):
        cp.TableCodebook(words, normalize="false")
