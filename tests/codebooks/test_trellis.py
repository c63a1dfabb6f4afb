"""Trellis CP and NTCQ against their definitions, brute force and their rivals."""

import numpy as np
import pytest
from oracles import all_words, gain_of, gains, gaussian, lmmse_rate

import sionna_cp as cp

MULTIPLIERS = (37555, 31449, 17140, 24833, 19386)


def gain_db(codebook, h):
    w = np.asarray(codebook.codewords(cp.best_codeword(codebook, h).pmi))[..., 0]
    return 10 * np.log10(gain_of(h, w).mean())


@pytest.mark.parametrize(
    ("shares", "bits"),
    [([0, 1], 1), ([1, 0, 0, 1, 0, 1, 0, 1, 0, 1], 5), ([1, 0, 1, 0, 1, 0, 1, 1], 5),
     ([2, 1, 2, 2, 2, 2], 11), ([4] * 3, 12), ([5] + [2] * 255, 515)],
    ids=lambda x: x if isinstance(x, int) else len(x),
)  # fmt: skip
def test_what_the_bits_of_trellis_cp_mean_never_changes(shares, bits):
    report = np.random.default_rng(bits).integers(0, 2, bits)
    text, symbols = "".join(map(str, report)), []
    for before, share, end in zip([1, *shares[:-1]], shares, np.cumsum(shares), strict=True):
        multiplier = MULTIPLIERS[min(share, 4) if before or share else 2]
        symbols.append(multiplier * int("0" + text[:end][-8:], 2) % 65521)
    codebook = cp.TrellisCPCodebook(len(shares), bits=bits)
    pmi = cp.FeedbackDequantizer(codebook)(report[None, None].astype(np.float32))
    wanted = np.exp(2j * np.pi * np.array(symbols) / 65521) / np.sqrt(len(shares))
    np.testing.assert_allclose(np.ravel(codebook.codewords(pmi, "double")), wanted, atol=1e-12)


def test_every_budget_is_shared_evenly_and_others_are_refused():
    for n in (2, 3, 7, 33):
        for bits in range((n + 1) // 2, 4 * n + 1):
            codebook = cp.TrellisCPCodebook(n, bits=bits)
            assert codebook.num_bits == bits
            assert np.ptp(codebook.shares[1:]) <= 1 and codebook.shares[1:].max() <= 4
    for bits in (16, 133):
        with pytest.raises(ValueError, match=f"bits must be between 17 and .*132, got {bits}"):
            cp.TrellisCPCodebook(33, bits=bits)


@pytest.mark.parametrize(
    ("rate", "checks", "free_distance"), [(1, (0o5, 0o2), 10), (2, (0o11, 0o2, 0o4), 4.586)]
)
def test_ntcq_meets_the_parity_checks_and_free_distances_of_its_codes(rate, checks, free_distance):
    n = 9 if rate == 1 else 5
    words = all_words(cp.NTCQCodebook(n, rate))[..., 0] * np.sqrt(n)
    symbols = np.round(np.angle(words) / np.pi * 2**rate).astype(int) % 2 ** (rate + 1)
    memory, syndrome = rate + 1, 0
    for bit, check in enumerate(checks):
        for lag in (lag for lag in range(memory + 1) if check >> lag & 1):
            syndrome ^= symbols[:, memory - lag : n - lag] >> bit & 1
    assert not syndrome.any() and len(np.unique(symbols, axis=0)) == len(words)
    # These paths leave the zero state and return to it.
    index = np.arange(1, len(words))
    paths = words[index[(index < 2 ** (rate * n)) & (index % 2**memory == 0)]]
    assert (np.abs(paths - 1) ** 2).sum(axis=1).min() == pytest.approx(free_distance, abs=1e-3)


@pytest.mark.parametrize(
    ("codebook", "rx", "most_db"),
    [
        (cp.TrellisCPCodebook(10, bits=15), 1, 0.02),
        (cp.TrellisCPCodebook(24, bits=14), 1, 0.02),
        (cp.TrellisCPCodebook(4, bits=15), 1, 0.02),
        (cp.NTCQCodebook(6, 2), 1, 0.02),
        (cp.TrellisCPCodebook(10, bits=15), 2, 0.1),
    ],
    ids=repr,
)
def test_the_viterbi_search_is_near_brute_force(codebook, rx, most_db):
    h = gaussian(1, 200, rx, codebook.num_ant)
    best_db = 10 * np.log10(gains(h, all_words(codebook)[..., 0]).max(axis=1).mean())
    assert -1e-4 < best_db - gain_db(codebook, h) < most_db
    found = cp.best_codeword(codebook, h)
    assert not np.asarray(found.certified).any()
    np.testing.assert_array_equal(cp.best_codeword(codebook, h * np.float32(2**-30)).pmi, found.pmi)


def test_trellis_cp_beats_psk_and_blocks_and_is_near_ntcq():
    h = gaussian(2, 512, 1, 32)
    rivals = {
        cp.PSKCodebook(32, 2): 0.7,
        cp.PSKCodebook(32, 4): 0.1,
        cp.BlockCPCodebook(32, 3): 0,
        cp.NTCQCodebook(32, 1): -0.1,
    }
    for rival, lead_db in rivals.items():
        assert (
            gain_db(cp.TrellisCPCodebook(32, bits=rival.num_bits), h) > gain_db(rival, h) + lead_db
        )


def test_two_streams_come_near_the_rate_of_the_eigenvectors():
    h, codebook = gaussian(3, 32, 2, 16), cp.TrellisCPCodebook(16, bits=40)
    pmi = np.asarray(cp.best_codeword(codebook, h, no=0.1, num_streams=2).pmi).reshape(32, 2, 40)
    w, best = np.asarray(codebook.codewords(pmi))[..., 0].mT, np.linalg.svd(h)[2][:, :2].conj().mT
    # A constant envelope costs each stream about 1.05 dB, or 0.35 bit.
    assert 0.5 < lmmse_rate(h @ best, 0.1).mean() - lmmse_rate(h @ w, 0.1).mean() < 1.3
