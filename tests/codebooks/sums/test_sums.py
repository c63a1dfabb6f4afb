"""What the bits of a sum mean."""

import functools
import hashlib
import json
import pathlib

import numpy as np
import pytest
from oracles import all_words

import sionna_cp as cp
from sionna_cp.codebooks.panel.trials import scrambled
from sionna_cp.codebooks.sums import terms

MEANINGS = pathlib.Path(__file__).with_name("meanings.jsonl")


def received(codebook, subbands, bits, state=None):
    layer = cp.FeedbackDequantizer(codebook, subbands)
    if codebook.has_state and state is None:
        state = np.zeros(
            (len(bits), 1, codebook.intervals * subbands, layer.codebook.num_digits), np.int32
        )
    return layer.codebook, np.asarray(layer(bits, state=state))


def some_bits(count, length, stream=0):
    """Fixed bits [count, 1, length], of which the first two reports are all zeros and all ones."""
    bits = scrambled((count, 1, length), 2, stream)
    bits[0], bits[1] = 0, 1
    return bits


@functools.cache
def lattice_steps(count, spreads, q):
    """Of 256 fixed candidates, return the steps that keep `count` words furthest apart."""

    def least_distance(steps):
        apart = np.outer(range(1, max(count, 2)), steps) % q
        return (np.minimum(apart, q - apart) ** 2 @ spreads).min()

    candidates = scrambled((256, len(spreads)), q, stream=8)
    # The words are evenly spaced along the first axis that has more than one point.
    candidates[:, np.flatnonzero(spreads)[0]] = q // count
    return max(candidates.tolist(), key=least_distance)


def by_the_manual(codebook, pmi):
    """One subband's precoder in floating point, from the formulas of docs/sums.md."""
    fresh, rank, q = codebook.fresh, codebook.rank, 65521
    word, partners, scale, *digits, precoder = pmi.tolist()
    interval, subband = divmod(precoder, codebook.subbands)
    axes = 5 + (codebook.intervals > 1)
    start = all_words(fresh.start.code)[word] * np.exp(
        2j * np.pi * fresh.start.partners[partners] / q
    )
    pol, column, row = np.indices((2, codebook.n1, codebook.n2)).reshape(3, -1)
    points = [column, row, pol, subband - codebook.subbands // 2, 1]
    points = [*points, interval - codebook.intervals // 2][:axes]
    # An axis's spread is 12 times the variance of its points. The phase counts as variance 1.
    port_spreads = tuple(size**2 - 1 for size in (codebook.n1, codebook.n2, 2))
    band_spreads = (codebook.subbands**2 - 1, 12, codebook.intervals**2 - 1)[: axes - 3]
    offsets = scrambled((len(digits) // 2, axes), q, stream=9)
    total, spent = start.copy(), 0
    for t, (across, along) in enumerate(zip(digits[::2], digits[1::2], strict=True)):
        port_words, band_words = fresh.terms.words[t]
        steps = [
            *lattice_steps(port_words, port_spreads, q),
            *lattice_steps(band_words, band_spreads, q),
        ]
        numbers = np.repeat([across, along // rank % band_words], [3, axes - 3])
        u = (numbers * steps + offsets[t]) % q / q - 0.5
        crowding = np.array([0.4, 0.15, 1, 0.4, 1, 0.5])[:axes]
        messages = u * (crowding + (1 - crowding) * 4 * u**2)
        size = (0.9, 0.35)[scale] / np.sqrt(1 + t / rank)
        entries = codebook.num_ant * codebook.subbands * codebook.intervals * rank
        size /= 1 + (spent / (5 * entries)) ** 2
        turns = sum(m * x for m, x in zip(messages, points, strict=True))
        total[:, along % rank] += size * start[:, along % rank] * np.exp(2j * np.pi * turns)
        spent += fresh.terms.widths[t].sum()
    orthonormal, triangle = np.linalg.qr(total)
    return orthonormal * np.sign(triangle.diagonal())


@pytest.mark.parametrize(
    ("panel", "rank", "bits", "intervals"),
    [((4, 1), 1, 58, 1), ((3, 2), 3, 120, 1), ((4, 1), 2, 90, 4)],
)
def test_a_precoder_is_the_sum_that_the_manual_defines(panel, rank, bits, intervals):
    asked = cp.SumCodebook(*panel, rank, bits=bits, intervals=intervals)
    codebook, pmi = received(asked, 5, some_bits(6, bits))
    for digits, w in zip(
        *(x.reshape(30 * intervals, -1) for x in (pmi, np.asarray(codebook.codewords(pmi)))),
        strict=True,
    ):
        # The product rounds each amplitude up to a 256th.
        np.testing.assert_allclose(w, by_the_manual(codebook, digits).ravel(), atol=0.02)


@pytest.mark.parametrize("seed", range(16))
def test_any_bits_give_a_valid_precoder_of_any_shape(seed):
    rng = np.random.default_rng(seed)
    n1, n2, polarizations = [
        (1, 1, 2),
        (2, 1, 1),
        (1, 3, 1),
        (2, 1, 2),
        (3, 1, 2),
        (5, 1, 1),
        (4, 1, 2),
        (2, 2, 2),
    ][seed % 8]
    n, tracking, equal_gain = n1 * n2 * polarizations, *(rng.random(2) < 0.5).tolist()
    rank, subbands = int(rng.integers(1, min(n, 4) + 1)), int(rng.choice([1, 2, 13]))
    options = {"polarizations": polarizations, "tracking": tracking, "equal_gain": equal_gain}
    with pytest.raises(ValueError, match=r"must be between \d and 1000, got 1") as refusal:
        cp.SumCodebook(n1, n2, rank, bits=1, **options)
    least = int(str(refusal.value).split("between ")[1][0])
    for bits in (least, least + int(rng.integers(1, 9)), int(rng.integers(20, 1001))):
        asked, pmi = cp.SumCodebook(n1, n2, rank, bits=bits, **options), None
        assert asked.report_bits(subbands) == bits
        for report in range(1 + 2 * tracking):
            last = pmi
            codebook, pmi = received(asked, subbands, some_bits(8, bits, report), last)
            w = np.asarray(codebook.codewords(pmi, "double"))
            np.testing.assert_allclose(np.linalg.norm(w, axis=-2), 1, atol=1e-9)
            if equal_gain:
                np.testing.assert_allclose(np.abs(w), n**-0.5, atol=1e-9)
            else:
                assert np.abs(w.conj().mT @ w - np.eye(rank)).max() < 1e-9
            again = received(asked, subbands, cp.FeedbackQuantizer(asked)(pmi), last)[1]
            np.testing.assert_array_equal(again, pmi)


def meaning(arguments):
    """Digest the integer sums that fixed bits give, after three reports if they are tracked."""
    asked, subbands, pmi = cp.SumCodebook(**arguments), arguments["subbands"], None
    for report in range(1 + 2 * asked.tracking):
        pmi = received(asked, subbands, some_bits(8, asked.report_bits(subbands), report), pmi)[1]
    total = np.asarray(asked.report.total(cp.backend.as_tensor(pmi, "int32")))
    return hashlib.sha256(total.astype("<i4").tobytes()).hexdigest()[:16]


def test_what_the_bits_mean_never_changes():
    pinned = [json.loads(line) for line in MEANINGS.read_text().splitlines()]
    assert pinned and [meaning(arguments) for arguments, _ in pinned] == [x for _, x in pinned]


def test_no_machine_can_round_the_table_of_entries_another_way():
    angles = 2 * np.pi * np.arange(terms.FIELD) / terms.FIELD
    exact = terms.ENTRY * np.stack([np.cos(angles), np.sin(angles)])
    assert np.abs(exact % 1 - 0.5).min() > 1e-7


def test_a_small_budget_is_the_panel_code():
    codebook = cp.SumCodebook(4, bits=6)
    words = np.asarray(codebook.codewords([[i, 0, 0, 0] for i in range(61)]))
    np.testing.assert_allclose(words, all_words(cp.CPCodebook.for_panel(4, bits=6)), atol=1e-3)
    assert codebook.size == 61 and cp.SumCodebook(4, bits=1000).storage_bits < 300


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((4,), {"bits": 3}, "bits, for a sum on 8 ports, must be between 4 and 1000, got 3"),
        ((4,), {"bits": 4, "tracking": True}, "for tracking on 8 ports, must be between 5 and"),
        ((4,), {"bits": 1001}, "got 1001"),
        ((4, 1, 5), {"bits": 30}, "rank, on 8 ports, must be between 1 and 4, got 5"),
        ((32, 8), {"bits": 30}, "ports.* between 2 and 256, got 512"),
        ((4,), {"bits": 30, "equal_gain": "yes"}, "equal_gain must be True or False"),
        ((4,), {"bits": 30, "subbands": 600}, "subbands of a sum must be between 1 and 512"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        cp.SumCodebook(*arguments, **options)
