"""Type-II and enhanced Type-II: matrices, sizes, bits and rules."""

import numpy as np
import pytest
from keras import ops

import sionna_cp as cp


def codebook_of(family, s):
    if family == "type2":
        return cp.Type2Codebook(s["n1"], s["n2"], s["rank"], s["l"], s["npsk"], bool(s["sbamp"]))
    return cp.EType2Codebook(s["n1"], s["n2"], s["rank"], s["pc"], s["r"])


@pytest.mark.parametrize("family", ["type2", "etype2"])
def test_matrices_and_sizes_equal_another_implementation_also_through_bits(nr_vectors, family):
    for settings, x in nr_vectors[family]:
        codebook, n3 = codebook_of(family, settings), settings["n3"]
        fields = {name: value for name, value in x.items() if name not in ("w", "bits", "taps")}
        w = np.asarray(codebook.from_fields(n3, **fields)) / np.sqrt(codebook.rank)
        np.testing.assert_allclose(w, x["w"], atol=1e-6, rtol=0, err_msg=str(settings))

        pmi, quantizer = (
            codebook.pmi_from_fields(n3, **fields)[:, None],
            cp.FeedbackQuantizer(codebook),
        )
        lengths, bits = np.asarray(quantizer.lengths(pmi)), np.array(quantizer(pmi))
        np.testing.assert_array_equal(lengths[:, 0] - codebook.length_bits(n3), x["bits"])
        unsent = np.arange(bits.shape[-1]) >= lengths[..., None]
        assert not bits[unsent].any()
        bits[unsent] = 1
        np.testing.assert_array_equal(cp.FeedbackDequantizer(codebook, n3)(bits), pmi)


def test_largest_reports_are_those_quoted_in_3gpp():
    def largest(codebook, subbands):
        return codebook.report_bits(subbands) - codebook.length_bits(subbands)

    sizes = [largest(cp.EType2Codebook(8, 2, 1, number), 13) for number in range(1, 7)]
    assert sizes == [62, 91, 111, 168, 225, 279]
    assert [largest(cp.Type2Codebook(8, 2, rank, 4, 8, True), 10) for rank in (1, 2)] == [279, 543]


def test_a_type2_report_worked_out_from_the_standard():
    codebook = cp.Type2Codebook(2, phases=4)
    fields = {"q": [1, 0], "i12": 0, "i13": [1], "k1": [[5, 7, 0, 3]], "k2": [[[1] * 4] * 3]}
    fields["c"] = [[[1, 0, 0, 2], [3, 0, 0, 0], [2, 0, 0, 1]]]
    beams = np.array([[1, np.exp(2j * np.pi * beam / 8)] for beam in (1, 5)])
    wanted = np.concatenate([0.5j * beams[0] + beams[1], -0.25 * beams[1]])
    np.testing.assert_allclose(
        np.asarray(codebook.from_fields(3, **fields))[0, :, 0],
        wanted / np.linalg.norm(wanted),
        atol=1e-6,
    )
    bits = np.asarray(
        cp.FeedbackQuantizer(codebook)(codebook.pmi_from_fields(3, **fields)[None, None])
    )
    # M - 1, q1, i13, i14, and the phases of subbands 0, 2 and 1.
    sent = "10 01 01 101 000 011 01 10 10 01 11 00".replace(" ", "")
    assert "".join(f"{bit:.0f}" for bit in bits.ravel()) == sent + "0" * 6


@pytest.mark.parametrize(
    ("codebook", "subbands"),
    [
        (cp.Type2Codebook(3, 2, 2, 3, 8, True), 3),
        (cp.Type2Codebook(2, phases=4), 1),
        (cp.EType2Codebook(4, combination=1), 4),
        (cp.EType2Codebook(3, 2, 3, 5, r=2), 26),
    ],
    ids=repr,
)
def test_any_bits_give_unit_columns_and_a_report_that_round_trips(codebook, subbands):
    rng, dequantize = np.random.default_rng(0), cp.FeedbackDequantizer(codebook, subbands)
    bits = (
        rng.random((200, 1, codebook.report_bits(subbands))) < np.linspace(0, 1, 200)[:, None, None]
    )
    pmi = dequantize(bits.astype(np.float32))
    w = np.asarray(dequantize.codebook.codewords(pmi))
    np.testing.assert_allclose(np.linalg.norm(w, axis=-2), 1, atol=1e-5)
    np.testing.assert_array_equal(dequantize(cp.FeedbackQuantizer(codebook)(pmi)), pmi)


def test_taps_that_cancel_leave_the_strongest_beam():
    codebook, cells = cp.EType2Codebook(2), np.array([[[1, 0, 0, 0], [1, 0, 0, 0]]])
    fields = {"q": [0, 0], "i12": 0, "i15": 0, "i16": [6], "i18": [0], "i23": [1]}
    w = np.asarray(codebook.from_fields(8, **fields, i17=cells, k2=7 * cells, c=0 * cells))
    np.testing.assert_allclose(np.abs(w[..., 0]) ** 2, [[0.5, 0.5, 0, 0]] * 8, atol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cp.Type1Codebook(2, rank=5), "between 1 and 4, got 5.*no more than ports"),
        (lambda: cp.Type2Codebook(1), "4 ports or more"),
        (lambda: cp.Type2Codebook(5), "Type-II panel"),
        (lambda: cp.Type2Codebook(4, rank=3), "at most 2 layers"),
        (lambda: cp.Type2Codebook(2, beams=3), "2 on 4 ports"),
        (lambda: cp.Type2Codebook(4, phases=16), "4 or 8"),
        (lambda: cp.EType2Codebook(4, rank=5), "at most 4 layers"),
        (lambda: cp.EType2Codebook(2, combination=3), "1 or 2 on 4 ports"),
        (lambda: cp.EType2Codebook(8, combination=7), "needs 32 ports"),
        (lambda: cp.EType2Codebook(16, rank=3, combination=8), "rank of 1 or 2"),
        (lambda: cp.EType2Codebook(16, combination=8, r=2), "r = 1"),
        (lambda: cp.FeedbackDequantizer(cp.EType2Codebook(4), 20), "at most 19 subbands"),
        (lambda: cp.FeedbackDequantizer(cp.EType2Codebook(4, 1, 3, 1), 4), "2 K0 = 2"),
    ],
)
def test_what_the_standard_forbids_names_the_rule(build, message):
    with pytest.raises(ValueError, match=message) as caught:
        build()
    assert "TS 38.214" in str(caught.value)


@pytest.mark.parametrize(
    ("panel", "widths"), [((8, 3), (9, 14, 18)), ((16, 2), (9, 16, 20)), ((8, 8), (11, 20, 27))]
)
def test_on_release_19s_panels_only_the_choice_of_beams_grows(panel, widths):
    for combination, width, on_32 in zip((1, 4, 7), widths, (7, 11, 13), strict=True):
        large, small = (cp.EType2Codebook(*x, combination=combination) for x in (panel, (8, 2)))
        assert large.report_bits(13) - small.report_bits(13) == width - on_32


def test_etype2_unpacks_a_report_for_the_subbands_that_it_is_given():
    codebook = cp.EType2Codebook(4)
    bits = ops.ones((1, codebook.report_bits(13)), "int32")
    wanted = codebook.for_subbands(13).unpack_report(bits, 13)
    assert wanted.shape[1] == 13
    np.testing.assert_array_equal(codebook.unpack_report(bits, 13), wanted)
