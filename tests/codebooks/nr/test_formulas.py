"""The 5G codebooks against the formulas of TS 38.214 and the field widths of TS 38.212.

The oracles are plain loops with the standard's symbols. Their columns have unit norm, as ours do.
Reports are drawn as beams and taps and then encoded, so no oracle decodes an index.
"""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

import sionna_cp as cp

PANELS = [
    (2, 1), (2, 2), (4, 1), (3, 2), (6, 1), (4, 2), (8, 1),
    (4, 3), (6, 2), (12, 1), (4, 4), (8, 2), (16, 1),
]  # fmt: skip
RELEASE_19_PANELS = [(8, 3), (6, 4), (16, 2), (8, 4), (16, 4), (8, 8)]
REPORTS = 24


def width(values):
    """Return the bits of a field that has this many values."""
    return math.ceil(math.log2(values))


def oversampling(n2):
    return 4, 4 if n2 > 1 else 1


def dft_beam(n1, n2, horizontal, vertical):
    """Return the beam v_{l,m} over one polarisation, with the rows running fastest."""
    o1, o2 = oversampling(n2)
    return np.array(
        [
            np.exp(2j * np.pi * (horizontal * column / (o1 * n1) + vertical * row / (o2 * n2)))
            for column in range(n1)
            for row in range(n2)
        ]
    )


def unit_columns(columns):
    return np.stack([column / np.linalg.norm(column) for column in columns], axis=-1)


# Type-I single panel follows TS 38.214, 5.2.2.2.1, and scheme A of 5.2.2.2.1a.


def has_half_width_beams(n1, n2, rank):
    return rank in (3, 4) and 2 * n1 * n2 in (16, 24, 32)


def second_beam_offsets(n1, n2, rank):
    """Return (k1, k2) for each i13, at ranks 2 to 4."""
    o1, o2 = oversampling(n2)
    if (n1, n2) in RELEASE_19_PANELS:
        if rank == 2:
            return [(0, 0), (o1, 0), (0, o2), (2 * o1, 0)]
        return [(o1, 0), (0, o2), (o1, o2), (2 * o1, 0)]
    if rank > 2:
        return {
            (2, 1): [(o1, 0)],
            (4, 1): [(o1, 0), (2 * o1, 0), (3 * o1, 0)],
            (6, 1): [(o1, 0), (2 * o1, 0), (3 * o1, 0), (4 * o1, 0)],
            (2, 2): [(o1, 0), (0, o2), (o1, o2)],
            (3, 2): [(o1, 0), (0, o2), (o1, o2), (2 * o1, 0)],
        }[n1, n2]
    if (n1, n2) == (2, 1):
        return [(0, 0), (o1, 0)]
    if n2 == 1:
        return [(0, 0), (o1, 0), (2 * o1, 0), (3 * o1, 0)]
    if n1 == n2:
        return [(0, 0), (o1, 0), (0, o2), (o1, o2)]
    return [(0, 0), (o1, 0), (0, o2), (2 * o1, 0)]


def type1_ranges(n1, n2, rank, mode):
    """Return how many values i11, i12, i13 and i2 have."""
    o1, o2 = oversampling(n2)
    i11, i12, i13, i2 = n1 * o1, n2 * o2, 1, 4 if rank == 1 else 2
    if has_half_width_beams(n1, n2, rank):
        i11, i13 = i11 // 2, 4
    elif rank in (2, 3, 4):
        i13 = len(second_beam_offsets(n1, n2, rank))
    if mode == 2 and rank <= 2:
        i11, i12, i2 = i11 // 2, i12 // 2 if n2 > 1 else 1, 4 * i2
    if rank >= 7 and (n1, n2) == (4, 1):
        i11 //= 2
    if rank >= 7 and n1 > 2 and n2 == 2:
        i12 //= 2
    return i11, i12, i13, i2


def type1_precoder(n1, n2, rank, mode, i11, i12, i13, i2):
    o1, o2 = oversampling(n2)
    horizontal, vertical, n = i11, i12, i2
    if mode == 2 and rank <= 2:
        group, n = divmod(i2, 4 if rank == 1 else 2)
        if n2 == 1:
            horizontal = 2 * i11 + group
        else:
            horizontal, vertical = 2 * i11 + group % 2, 2 * i12 + group // 2
    phi = 1j**n

    if has_half_width_beams(n1, n2, rank):
        half, theta = dft_beam(n1 // 2, n2, horizontal, vertical), np.exp(1j * np.pi * i13 / 4)
        factors = [
            (1, theta, phi, phi * theta),
            (1, -theta, phi, -phi * theta),
            (1, theta, -phi, -phi * theta),
            (1, -theta, -phi, phi * theta),
        ]
        return unit_columns(np.concatenate([x * half for x in layer]) for layer in factors[:rank])

    if rank == 1:
        offsets = []
    elif rank <= 4:
        offsets = [second_beam_offsets(n1, n2, rank)[i13]]
    elif n2 == 1:
        offsets = [(o1, 0), (2 * o1, 0), (3 * o1, 0)]
    elif rank <= 6:
        offsets = [(o1, 0), (o1, o2)]
    else:
        offsets = [(o1, 0), (0, o2), (o1, o2)]
    beams = [dft_beam(n1, n2, horizontal + k1, vertical + k2) for k1, k2 in [(0, 0), *offsets]]
    # A layer is the number of its beam and the factor of its second polarisation.
    layers = {
        1: [(0, phi)],
        2: [(0, phi), (1, -phi)],
        3: [(0, phi), (1, phi), (0, -phi)],
        4: [(0, phi), (1, phi), (0, -phi), (1, -phi)],
        5: [(0, phi), (0, -phi), (1, 1), (1, -1), (2, 1)],
        6: [(0, phi), (0, -phi), (1, phi), (1, -phi), (2, 1), (2, -1)],
        7: [(0, phi), (0, -phi), (1, phi), (2, 1), (2, -1), (3, 1), (3, -1)],
        8: [(0, phi), (0, -phi), (1, phi), (1, -phi), (2, 1), (2, -1), (3, 1), (3, -1)],
    }[rank]
    return unit_columns(np.concatenate([beams[i], factor * beams[i]]) for i, factor in layers)


def check_type1(n1, n2, rank, mode):
    """Compare every i13 and i2, each on the last beam and on two random ones."""
    codebook, ranges = cp.Type1Codebook(n1, n2, rank, mode), type1_ranges(n1, n2, rank, mode)
    assert codebook.radices == ranges, codebook
    wideband, subband = sum(map(width, ranges[:3])), width(ranges[3])
    assert codebook.num_bits == wideband + subband, codebook
    assert codebook.report_bits(13) == wideband + 13 * subband, codebook

    rng, pmis = np.random.default_rng([n1, n2, rank, mode]), []
    for i13, i2 in itertools.product(range(ranges[2]), range(ranges[3])):
        beams = [(ranges[0] - 1, ranges[1] - 1), *rng.integers(ranges[:2], size=(2, 2)).tolist()]
        pmis += [(i11, i12, i13, i2) for i11, i12 in beams]
    found = np.asarray(codebook.codewords(np.array(pmis), "double"))
    wanted = [type1_precoder(n1, n2, rank, mode, *pmi) for pmi in pmis]
    np.testing.assert_allclose(found, wanted, atol=1e-12, rtol=0, err_msg=repr(codebook))


@pytest.mark.parametrize("mode", [1, 2])
@pytest.mark.parametrize(("n1", "n2"), PANELS)
def test_type1_follows_the_formulas_at_every_rank(n1, n2, mode):
    for rank in range(1, min(8, 2 * n1 * n2) + 1):
        check_type1(n1, n2, rank, mode)


@pytest.mark.parametrize(("n1", "n2"), RELEASE_19_PANELS)
def test_type1_follows_scheme_a_on_release_19s_panels(n1, n2):
    for rank in range(1, 5):
        check_type1(n1, n2, rank, mode=1)


@pytest.mark.parametrize("mode", [1, 2])
def test_type1_has_the_standards_rank_2_matrices_on_two_ports(mode):
    codebook = cp.Type1Codebook(1, 1, 2, mode)
    assert codebook.radices == (1, 1, 1, 2)
    found = np.asarray(codebook.codewords([[0, 0, 0, 0], [0, 0, 0, 1]], "double"))
    wanted = np.array([[[1, 1], [1, -1]], [[1, 1], [1j, -1j]]]) / np.sqrt(2)
    np.testing.assert_allclose(found, wanted, atol=1e-12, rtol=0)


# Type-II and enhanced Type-II follow TS 38.214, 5.2.2.2.3 and 5.2.2.2.5.


def draw_subset(rng, candidates, count):
    return sorted(rng.permutation(list(candidates))[:count].tolist())


def combinatorial_index(members, candidates):
    """Return the number of the rising `members` among the subsets of range(candidates)."""
    return sum(math.comb(candidates - 1 - x, len(members) - i) for i, x in enumerate(members))


def draw_beams(rng, n1, n2, count):
    """Return the fields that name `count` orthogonal beams, the beams, and the fields' bits."""
    o1, o2 = oversampling(n2)
    q1, q2, members = rng.integers(o1), rng.integers(o2), draw_subset(rng, range(n1 * n2), count)
    beams = [dft_beam(n1, n2, o1 * (x % n1) + q1, o2 * (x // n1) + q2) for x in members]
    fields = {"q": [q1, q2], "i12": combinatorial_index(members, n1 * n2)}
    return fields, beams, width(o1 * o2) + width(math.comb(n1 * n2, count))


def combine(beams, weights):
    """Map weights [n3, rank, 2L] to precoders [n3, ports, rank]."""

    def layer(z):
        halves = z[: len(beams)], z[len(beams) :]
        return np.concatenate([sum(x * v for x, v in zip(h, beams, strict=True)) for h in halves])

    return [unit_columns(map(layer, layers)) for layers in weights]


def check_reports(codebook, n3, reports, length_bits):
    """Compare reports, each its fields, precoders and PMI bits. The first is the longest."""
    each, wanted, bits = zip(*reports, strict=True)
    fields = {name: np.array([report[name] for report in each]) for name in each[0]}
    found = np.asarray(codebook.from_fields(n3, precision="double", **fields))
    np.testing.assert_allclose(found, wanted, atol=1e-12, rtol=0, equal_nan=False)

    pmi = codebook.pmi_from_fields(n3, **fields)[:, None]
    lengths = np.asarray(cp.FeedbackQuantizer(codebook).lengths(pmi))[:, 0]
    np.testing.assert_array_equal(lengths, length_bits + np.array(bits))
    assert codebook.length_bits(n3) == length_bits
    assert codebook.report_bits(n3) == length_bits + bits[0]


def draw_type2_report(rng, n1, n2, rank, num_beams, phases, subband_amplitudes, n3, is_longest):
    fields, beams, bits = draw_beams(rng, n1, n2, num_beams)
    rows = 2 * num_beams
    i13 = rng.integers(rows, size=rank)
    # A report uses only three amplitudes, so that ties and zeros are common.
    levels = rng.integers(1, 8, size=3) if is_longest else [0, 7, rng.integers(1, 7)]
    k1 = rng.choice(levels, size=(rank, rows))
    k2, c = np.ones((rank, n3, rows), int), np.zeros((rank, n3, rows), int)
    weights = np.zeros((n3, rank, rows), complex)
    for layer, strongest in enumerate(i13):
        k1[layer, strongest], weights[:, layer, strongest] = 7, 1
        bits += width(rows) + 3 * (rows - 1)
        others = sorted((-k1[layer, i], i) for i in range(rows) if k1[layer, i] and i != strongest)
        for (place, (_, i)), t in itertools.product(enumerate(others), range(n3)):
            # K2 counts the strongest coefficient too.
            is_weak = subband_amplitudes and place >= {2: 4, 3: 4, 4: 6}[num_beams] - 1
            alphabet = 4 if is_weak else phases
            c[layer, t, i] = rng.integers(alphabet)
            bits += width(alphabet)
            if subband_amplitudes and not is_weak:
                k2[layer, t, i] = rng.integers(2)
                bits += 1
            power = [0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1][k1[layer, i]]
            power *= [1 / 2, 1][k2[layer, t, i]]
            weights[t, layer, i] = np.sqrt(power) * np.exp(2j * np.pi * c[layer, t, i] / alphabet)
    return fields | {"i13": i13, "k1": k1, "k2": k2, "c": c}, combine(beams, weights), bits


@pytest.mark.parametrize("subband_amplitudes", [False, True])
@pytest.mark.parametrize(
    ("n1", "n2", "rank", "beams", "phases", "n3"),
    [
        (2, 1, 1, 2, 8, 1),
        (2, 2, 2, 2, 4, 2),
        (3, 2, 2, 3, 8, 3),
        (8, 1, 1, 3, 4, 4),
        (4, 3, 1, 4, 8, 5),
        (4, 4, 2, 4, 8, 3),
    ],
)
def test_type2_follows_the_formulas(n1, n2, rank, beams, phases, n3, subband_amplitudes):
    settings = n1, n2, rank, beams, phases, subband_amplitudes
    rng = np.random.default_rng(settings)
    reports = [draw_type2_report(rng, *settings, n3, i == 0) for i in range(REPORTS)]
    check_reports(cp.Type2Codebook(*settings), n3, reports, rank * width(2 * beams - 1))


def etype2_sizes(rank, combination, r, n3):
    """Return L, M and K0."""
    num_beams = [2, 2, 4, 4, 4, 4, 6, 6][combination - 1]
    p_of_ranks_1_and_2 = Fraction(1, 2 if combination == 6 else 4)
    p_of_ranks_3_and_4 = Fraction(1, 8 if combination <= 4 else 4)
    beta = Fraction([1, 2, 1, 2, 3, 2, 2, 3][combination - 1], 4)
    p = p_of_ranks_1_and_2 if rank <= 2 else p_of_ranks_3_and_4
    k0 = math.ceil(beta * 2 * num_beams * math.ceil(p_of_ranks_1_and_2 * n3 / r))
    return num_beams, math.ceil(p * n3 / r), k0


def draw_taps(rng, rank, num_taps, n3):
    """Return i15 and i16, each layer's taps, and the fields' bits."""
    if n3 <= 19:
        i15, bits, candidates = 0, 0, list(range(1, n3))
    else:
        initial = -rng.integers(2 * num_taps)
        i15, bits = initial % (2 * num_taps), width(2 * num_taps)
        candidates = sorted({(initial + i) % n3 for i in range(2 * num_taps)} - {0})
    # Tap 0 is always in use, and i16 numbers the others by their places among the candidates.
    places = [draw_subset(rng, range(len(candidates)), num_taps - 1) for _ in range(rank)]
    i16 = [combinatorial_index(chosen, len(candidates)) for chosen in places]
    taps = [[0, *(candidates[place] for place in chosen)] for chosen in places]
    bits += rank * width(math.comb(len(candidates), num_taps - 1))
    return {"i15": i15, "i16": i16}, taps, bits


def draw_etype2_report(rng, n1, n2, rank, combination, r, n3, is_longest):
    num_beams, num_taps, k0 = etype2_sizes(rank, combination, r, n3)
    beam_fields, beams, beam_bits = draw_beams(rng, n1, n2, num_beams)
    tap_fields, taps, tap_bits = draw_taps(rng, rank, num_taps, n3)
    rows, most = 2 * num_beams, min(rank, 2) * k0
    total = most if is_longest else rng.integers(rank, most + 1)
    # A layer has its strongest coefficient and up to K0 - 1 others.
    owners = rng.permutation(np.repeat(range(rank), k0 - 1))[: total - rank].tolist()

    i17, k2, c = np.zeros((3, rank, num_taps, rows), int)
    i18, i23, weights = [], rng.integers(1, 16, size=rank), np.zeros((n3, rank, rows), complex)
    for layer in range(rank):
        strongest = rng.integers(rows)
        i17[layer, 0, strongest], k2[layer, 0, strongest] = 1, 7
        for f, i in rng.permutation(np.argwhere(i17[layer] == 0))[: owners.count(layer)]:
            i17[layer, f, i], k2[layer, f, i], c[layer, f, i] = 1, *rng.integers([8, 16])
        i18.append(i17[layer, 0, :strongest].sum() if rank == 1 else strongest)
        for (f, i), t in itertools.product(np.argwhere(i17[layer]), range(n3)):
            k1 = 15 if i // num_beams == strongest // num_beams else i23[layer]
            amplitude = 2 ** ((k1 - 15) / 4) * 2 ** ((k2[layer, f, i] - 7) / 2)
            turns = c[layer, f, i] / 16 + t * taps[layer][f] / n3
            weights[t, layer, i] += amplitude * np.exp(2j * np.pi * turns)
    if np.linalg.norm(weights, axis=-1).min() < 1e-9:
        # The standard defines no precoder where a layer's taps cancel.
        return draw_etype2_report(rng, n1, n2, rank, combination, r, n3, is_longest)

    bits = {
        "i17": rank * rows * num_taps,
        "i18": width(total) if rank == 1 else rank * width(rows),
        "i23": 4 * rank,
        "i24": 3 * (total - rank),
        "i25": 4 * (total - rank),
    }
    fields = beam_fields | tap_fields | {"i17": i17, "i18": i18, "i23": i23, "k2": k2, "c": c}
    return fields, combine(beams, weights), beam_bits + tap_bits + sum(bits.values())


@pytest.mark.parametrize(
    ("n1", "n2", "rank", "combination", "r", "n3"),
    [
        (2, 1, 1, 1, 1, 3),
        (4, 1, 3, 1, 1, 13),
        (2, 1, 4, 2, 1, 9),
        (2, 2, 2, 2, 2, 20),
        (3, 2, 1, 3, 2, 19),
        (6, 1, 4, 3, 2, 37),
        (4, 2, 3, 4, 2, 18),
        (8, 3, 1, 4, 2, 26),
        (4, 3, 3, 5, 2, 21),
        (8, 1, 2, 6, 1, 19),
        (6, 2, 1, 6, 2, 38),
        (8, 2, 4, 6, 1, 10),
        (4, 4, 1, 7, 1, 13),
        (8, 8, 2, 8, 1, 7),
    ],
)
def test_etype2_follows_the_formulas(n1, n2, rank, combination, r, n3):
    settings = n1, n2, rank, combination, r
    rng = np.random.default_rng(settings)
    reports = [draw_etype2_report(rng, *settings, n3, i == 0) for i in range(REPORTS)]
    k0 = etype2_sizes(rank, combination, r, n3)[2]
    check_reports(cp.EType2Codebook(*settings), n3, reports, width(min(rank, 2) * k0))
