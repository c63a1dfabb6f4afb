"""Release 18's Doppler codebook: matrices, sizes, bits and rules."""

import numpy as np
import pytest

import sionna_cp as cp


def test_matrices_and_sizes_equal_the_shared_vectors_also_through_bits(doppler_vectors):
    assert len(doppler_vectors) > 10
    for s, x in doppler_vectors:
        codebook = cp.DopplerCodebook(s["n1"], s["n2"], s["rank"], s["pc"], s["r"], s["n4"])
        n3, (intervals, subbands) = s["n3"], x["at"].T
        fields = {name: v for name, v in x.items() if name not in ("at", "w", "bits", "taps")}
        w = np.asarray(codebook.from_fields(n3, **fields))[:, intervals, subbands]
        np.testing.assert_allclose(
            w / np.sqrt(s["rank"]), x["w"], atol=1e-6, rtol=0, err_msg=str(s)
        )

        pmi, quantizer = (
            codebook.pmi_from_fields(n3, **fields)[:, None],
            cp.FeedbackQuantizer(codebook),
        )
        lengths, bits = np.asarray(quantizer.lengths(pmi)), np.array(quantizer(pmi))
        np.testing.assert_array_equal(lengths[:, 0] - codebook.length_bits(n3), x["bits"])
        bits[np.arange(bits.shape[-1]) >= lengths[..., None]] = 1
        np.testing.assert_array_equal(cp.FeedbackDequantizer(codebook, n3)(bits), pmi)


@pytest.mark.parametrize(
    ("rank", "sizes"),
    [
        (1, [60, 166, 202, 202, 315, 428, 534, 462, 631]),
        (2, [111, 319, 389, 389, 613, 837, 1049, 905, 1241]),
        (4, [107, 323, 395, 539, 763, 987, 1099]),
    ],
)
def test_the_largest_reports_on_32_ports_and_13_subbands(rank, sizes):
    for intervals, more in ((2, -2), (4, 0), (8, 1)):
        books = [cp.DopplerCodebook(8, 2, rank, 1 + i, 1, intervals) for i in range(len(sizes))]
        found = [x.report_bits(13) - x.length_bits(13) - more * rank for x in books]
        assert found == sizes


def test_a_report_worked_out_from_the_standard():
    """The strongest coefficient is on the second shift, and the taps are 0 and 4 of 5."""
    codebook = cp.DopplerCodebook(2, combination=2, intervals=4)
    i17, k2, c = np.zeros((3, 1, 2, 2, 4), int)
    for place, amplitude, phase in (((0, 0, 1), 5, 4), ((0, 1, 2), 3, 8), ((1, 0, 0), 7, 0)):
        i17[0][place], k2[0][place], c[0][place] = 1, amplitude, phase
    fields = {"q": [1, 0], "i12": 0, "i15": 0, "i16": [0], "i18": [1], "i110": [2], "i23": [11]}
    fields |= {"i17": i17, "k2": k2, "c": c}
    beams = np.array([[1, np.exp(2j * np.pi * beam / 8)] for beam in (1, 5)])
    w = np.asarray(codebook.from_fields(5, **fields))
    assert w.shape == (4, 5, 4, 1)
    for u, t in np.ndindex(4, 5):
        first = 0.5j * beams[1] + 1j ** (3 * u) * beams[0]
        wanted = np.r_[first, -0.5 * 0.25 * np.exp(2j * np.pi * 4 * t / 5) * beams[0]]
        np.testing.assert_allclose(w[u, t, :, 0], wanted / np.linalg.norm(wanted), atol=1e-6)

    bits = cp.FeedbackQuantizer(codebook)(codebook.pmi_from_fields(5, **fields)[None, None])
    # K_NZ - 1, q1, i18, i23, i16 and i110. Then come i24, i25 and i17 of each of the two groups.
    sent = "010 01 01 1011 00 10  101 0100 010000101000000  011 1000 0".replace(" ", "")
    assert "".join(f"{bit:.0f}" for bit in np.ravel(bits)).rstrip("0") == sent.rstrip("0")


@pytest.mark.parametrize(("rank", "combination", "twin"), [(1, 2, 2), (3, 3, 3), (2, 7, 6)])
def test_one_interval_is_etype2(rank, combination, twin):
    found = []
    for codebook in (
        cp.DopplerCodebook(4, 2, rank, combination, 2, intervals=1, n3=26),
        cp.EType2Codebook(4, 2, rank, twin, 2, n3=26),
    ):
        bits = np.random.default_rng(0).integers(0, 2, (8, 1, codebook.report_bits(26)))
        found.append(codebook.codewords(cp.FeedbackDequantizer(codebook, 26)(bits)))
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize(
    ("codebook", "n3"),
    [
        (cp.DopplerCodebook(2, combination=1, intervals=2), 4),
        (cp.DopplerCodebook(4, combination=5), 13),
        (cp.DopplerCodebook(3, 2, 3, 4, 2, intervals=8), 26),
    ],
    ids=repr,
)
def test_any_bits_give_unit_columns_and_a_report_that_survives_its_bits(codebook, n3):
    bits = np.random.default_rng(0).integers(0, 2, (40, 1, codebook.report_bits(n3)))
    bits[0], bits[1] = 0, 1
    dequantize = cp.FeedbackDequantizer(codebook, n3)
    pmi = dequantize(bits)
    assert pmi.shape[2] == codebook.intervals * n3
    w = np.asarray(dequantize.codebook.codewords(pmi))
    np.testing.assert_allclose(np.linalg.norm(w, axis=-2), 1, atol=1e-5)
    np.testing.assert_array_equal(dequantize(cp.FeedbackQuantizer(codebook)(pmi)), pmi)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n1": 4, "intervals": 3}, "intervals .* 1, 2, 4"),
        ({"n1": 4, "combination": 10}, "between 1 and 9"),
        ({"n1": 2, "combination": 3}, "1 or 2 on 4 ports"),
        ({"n1": 8, "combination": 8}, "needs 32 ports"),
        ({"n1": 4, "rank": 3, "combination": 1, "intervals": 1, "n3": 8}, "at most the 2 K0 = 2"),
    ],
)
def test_what_the_standard_forbids_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        cp.DopplerCodebook(**arguments)
