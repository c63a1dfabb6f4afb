"""Trellis CP and the paper's other rivals, on Rayleigh fading.

Usage: trellis.py [gaps | losses | speed | rotation | figure].
"""

import sys
import warnings

import numba
import numpy as np
from measure import print_row, timed

import sionna_cp as cp

PORTS = (32, 64, 128, 256)


def gain_db(codebook, h, **options):
    return 10 * np.log10(np.mean(cp.best_codeword(codebook, h, **options).gain))


def gaps():
    print_row("Ports", "Rival", "Bits", "Its gap to EGT (dB)", "That of trellis CP")
    for n in PORTS:
        h = cp.FlatChannel.rayleigh(1, n).sample(1024, seed=n)
        egt_db = 10 * np.log10(np.mean(cp.egt_gain(h)))
        rivals = [cp.PSKCodebook(n, m) for m in (2, 4, 8, 16)]
        rivals += [cp.BlockCPCodebook(n, k) for k in (1, 2, 3, 4, 5)]
        for rival in (*rivals, cp.NTCQCodebook(n, 1), cp.NTCQCodebook(n, 2)):
            books = rival, cp.TrellisCPCodebook(n, bits=rival.num_bits)
            print_row(n, rival, rival.num_bits, *(f"{egt_db - gain_db(x, h):.2f}" for x in books))


def losses():
    print_row("Codebook", "Loss to brute force (dB), 1 rx", "2 rx", "4 rx")
    sizes = (5, 18), (6, 16), (10, 18), (16, 16), (24, 18), (32, 16)
    books = [cp.TrellisCPCodebook(n, bits=bits) for n, bits in sizes]
    for book in (*books, cp.NTCQCodebook(16, 1), cp.NTCQCodebook(7, 2)):
        draws = (cp.FlatChannel.rayleigh(rx, book.num_ant).sample(300) for rx in (1, 2, 4))
        print_row(book, *(f"{gain_db(book, h, exact=True) - gain_db(book, h):.3f}" for h in draws))


@numba.njit(fastmath=True)
def plain_viterbi(h, shares, entries):
    """Return h w for the codeword w that maximises its real part."""
    n, size = entries.shape
    metrics, states = np.full(size, -1e30, np.float32), np.empty(size, np.float32)
    survivors, metrics[0] = np.empty((n, size), np.int32), 0
    for i in range(n):
        count = size >> shares[i]
        for state in range(count):
            best = state
            for other in range(state + count, size, count):
                best = other if metrics[other] > metrics[best] else best
            states[state], survivors[i, state] = metrics[best], best
        for window in range(size):
            metrics[window] = states[window >> shares[i]] + (h[i] * entries[i, window]).real
    window, total = np.argmax(metrics), 0j
    for i in range(n - 1, -1, -1):
        total += h[i] * entries[i, window]
        window = survivors[i, window >> shares[i]]
    return total


@numba.njit(parallel=True)
def plain_gains(h, shares, entries, phases):
    gains = np.empty(len(h))
    for i in numba.prange(len(h)):
        best = 0j
        for phasor in np.exp(2j * np.pi * np.arange(phases) / phases):
            found = plain_viterbi(h[i] * np.complex64(phasor), shares, entries) / phasor
            best = found if abs(found) > abs(best) else best
        gains[i] = abs(plain_viterbi(h[i] * np.complex64(abs(best) / best), shares, entries)) ** 2
    return gains


def speed():
    """Both searches use all cores. The plain one tries 8 common phases, and ours 16."""
    print_row("Ports", "Bits", "ms for a channel", "Over Numba, in each turn", "Lead in dB")
    for n, bits in [*((n, 2 * n - 2) for n in PORTS), (256, 128), (256, 435), (256, 1024)]:
        book, h = cp.TrellisCPCodebook(n, bits=bits), cp.FlatChannel.rayleigh(1, n).sample(512)
        plain = h[:, 0], book.shares, book.entries.astype(np.complex64), 8
        ratios = []
        for _ in range(3):
            ours_db, _, ours = timed(lambda book=book, h=h: gain_db(book, h), 1)
            gains, _, theirs = timed(lambda plain=plain: plain_gains(*plain), 1)
            ratios.append(f"{ours / theirs:.2f}")
        lead_db = ours_db - 10 * np.log10(gains.mean())
        print_row(n, bits, f"{1e3 * ours / len(h):.3f}", ", ".join(ratios), f"{lead_db:+.3f}")


def rotation():
    """The paper's remark, in the setting of its Figure 3. The gains are over the unrotated code."""
    limits = ("total", "antenna", "phase")
    print_row("Correlation", "k", "Bits", *(f"Under {x} (dB)" for x in limits), "EGT")
    schemes = [f"{family}:k={k}" for family in ("cp", "rotated") for k in (2, 3, 5)]
    scenario = cp.Scenario(
        study="gain", channel="rayleigh", ports=10, rx=1, slots=4096, schemes=[*schemes, "egt"]
    )
    result = cp.sweep(scenario, {"tx_correlation": [0.2, 0.75], "power_limit": limits})
    rows = {(x["tx_correlation"], x["power_limit"], x["scheme"]): x for x in result.rows()}
    for correlation in (0.2, 0.75):
        for k in (2, 3, 5):
            plain, egt = (rows[correlation, "total", x] for x in (f"cp:k={k}", "egt"))
            others = [*(rows[correlation, x, f"rotated:k={k}"] for x in limits), egt]
            leads = (f"{x['gain_db'] - plain['gain_db']:+.2f}" for x in others)
            print_row(correlation, k, plain["feedback_bits"], *leads)


def figure():
    """Draw docs/any-array.png."""
    result = cp.run(cp.load_scenario("examples/any_array.toml"))
    print(result.summary())
    result.figure("gain_db").savefig("docs/any-array.png", dpi=100)


warnings.simplefilter("ignore")
for part in sys.argv[1:] or ("gaps", "losses", "speed", "rotation", "figure"):
    globals()[part]()
