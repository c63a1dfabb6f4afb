import numpy as np
import pytest
from oracles import all_pmis, all_words

import sionna_cp as cp

# (n1, n2): bits at (rank 1, mode 1), (1, 2), (2, 1) and (2, 2), by TS 38.212 6.3.1.1.2.
BITS = {
    (1, 1): (2, 2, 1, 1), (2, 1): (5, 6, 5, 6), (2, 2): (8, 8, 9, 9), (4, 1): (6, 7, 7, 8),
    (3, 2): (9, 9, 10, 10), (6, 1): (7, 8, 8, 9), (4, 2): (9, 9, 10, 10), (8, 1): (7, 8, 8, 9),
    (4, 3): (10, 10, 11, 11), (6, 2): (10, 10, 11, 11), (12, 1): (8, 9, 9, 10),
    (4, 4): (10, 10, 11, 11), (8, 2): (10, 10, 11, 11), (16, 1): (8, 9, 9, 10),
}  # fmt: skip
every_panel = pytest.mark.parametrize(("n1", "n2"), BITS)


@every_panel
@pytest.mark.parametrize("rank", [1, 2])
def test_mode_1_equals_5g_lena(type1_vectors, n1, n2, rank):
    key = f"n1_{n1}_n2_{n2}_rank{rank}_mode1_"
    codebook = cp.Type1Codebook(n1, n2, rank)
    assert codebook.size == type1_vectors[key + "count"]
    words = np.asarray(codebook.codewords(type1_vectors[key + "pmi"])) / np.sqrt(rank)
    np.testing.assert_allclose(words, type1_vectors[key + "w"], atol=1e-6, rtol=0)


@every_panel
def test_rank_1_is_a_kronecker_product(n1, n2):
    codebook = cp.Type1Codebook(n1, n2)
    for (i11, i12, _, i2), word in zip(
        all_pmis(codebook.radices), all_words(codebook), strict=True
    ):
        columns = np.exp(2j * np.pi * i11 * np.arange(n1) / (4 * n1))
        rows = np.exp(2j * np.pi * i12 * np.arange(n2) / (4 * n2))
        wanted = np.kron([1, 1j ** int(i2)], np.kron(columns, rows)) / np.sqrt(2 * n1 * n2)
        assert np.abs(word[:, 0] - wanted).max() < 1e-12


@every_panel
@pytest.mark.parametrize("rank", [1, 2])
def test_mode_2_regroups_mode_1(n1, n2, rank):
    first, second = (cp.Type1Codebook(n1, n2, rank, mode) for mode in (1, 2))
    assert (first.num_bits, second.num_bits) == BITS[n1, n2][2 * rank - 2 : 2 * rank]
    pmi = all_pmis(second.radices)
    if n1 > 1:
        group, pmi[:, 3] = np.divmod(pmi[:, 3], 4 // rank)
        offsets = [(0, 0), (1, 0), (2, 0), (3, 0)] if n2 == 1 else [(0, 0), (1, 0), (0, 1), (1, 1)]
        pmi[:, :2] = (2 * pmi[:, :2] + np.array(offsets)[group]) % first.radices[:2]
    assert len(np.unique(pmi, axis=0)) == first.size
    np.testing.assert_allclose(all_words(second), first.codewords(pmi, "double"), atol=1e-12)


def test_a_panel_outside_the_standard_is_refused():
    with pytest.raises(ValueError, match=r"Type-I panel, got \(5, 1\)"):
        cp.Type1Codebook(5)


def test_ranks_3_to_8_equal_other_implementations(nr_vectors):
    assert {settings["rank"] for settings, _ in nr_vectors["type1"]} == set(range(3, 9))
    for settings, x in nr_vectors["type1"]:
        codebook = cp.Type1Codebook(**settings)
        assert codebook.size == x["count"] and (codebook.num_bits == x["bits"]).all()
        words = np.asarray(codebook.codewords(x["pmi"])) / np.sqrt(codebook.rank)
        np.testing.assert_allclose(words, x["w"], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("n1", "n2", "sizes"),
    [
        (2, 2, (384, 128, 128)),
        (4, 1, (96, 32, 16)),
        (3, 2, (768, 192, 96)),
        (8, 2, (1024, 512, 256)),
    ],
)
def test_high_ranks_are_orthonormal_and_have_the_standards_sizes(n1, n2, sizes):
    for rank in range(3, 9):
        words = all_words(cp.Type1Codebook(n1, n2, rank))
        assert len(words) == sizes[(rank - 3) // 2]
        assert np.abs(words.conj().mT @ words - np.eye(rank)).max() < 1e-12


def test_release_19_equals_another_implementation(nr_vectors):
    assert len(nr_vectors["a"]) == 24
    for settings, x in nr_vectors["a"]:
        codebook = cp.Type1Codebook(**settings)
        once, each = x["bits"].astype(int)
        assert (codebook.num_bits, codebook.report_bits(13)) == (once + each, once + 13 * each)
        wanted = np.exp(2j * np.pi * x["steps"].astype(int).cumsum(axis=-1) / 192).mT
        words = codebook.codewords(x["pmi"][:, [0, 1, 2, -1]].astype(int))
        np.testing.assert_allclose(words, wanted / np.sqrt(codebook.num_ant), atol=1e-6, rtol=0)


@pytest.mark.parametrize(("n1", "n2", "beams"), [(8, 3, 384), (16, 2, 512), (8, 8, 1024)])
def test_release_19_has_full_width_beams_at_the_same_offsets_on_every_panel(n1, n2, beams):
    def beam(across, up):
        return np.asarray(cp.Type1Codebook(n1, n2).codewords([across, up, 0, 0]))[:, 0]

    for rank in (2, 3, 4):
        codebook = cp.Type1Codebook(n1, n2, rank)
        words = all_words(codebook)
        assert len(words) == 8 * beams
        assert np.abs(words.conj().mT @ words - np.eye(rank)).max() < 1e-12
        word = np.asarray(codebook.codewords([3, 1, 3, 0]))[: n1 * n2]
        np.testing.assert_allclose(word[:, 0], beam(3, 1)[: n1 * n2], atol=1e-6)
        np.testing.assert_allclose(word[:, 1], beam(3 + 8, 1)[: n1 * n2], atol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cp.Type1Codebook(8, 4, 5), "ranks 5 to 8 .* are not implemented"),
        (lambda: cp.Type1Codebook(8, 4, mode=2), "scheme B is not implemented"),
        (lambda: cp.Type2Codebook(8, 4), r"Type-II panel, got \(8, 4\)"),
    ],
)
def test_what_release_19_lacks_here_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
