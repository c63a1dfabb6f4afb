"""The searches against a stored codebook and `tf.matmul`, side by side.

Times are a channel, from a NumPy array to the PMI. Compilation is stated apart.
"""

import resource
import sys

import numpy as np
import tensorflow as tf
from measure import print_row, run_process, timed

import sionna_cp as cp
from sionna_cp.backend.randomness import seeded
from sionna_cp.channels.slots import SlotDrawer
from sionna_cp.scenarios.resolving import resolve


def rayleigh(draws, rx, n):
    return cp.FlatChannel.rayleigh(rx, n).sample(draws, seed=1)


def wideband_cdl(draws, n):
    """CDL-B with 72 subcarriers and 2 antennas stacked into 144 rows."""
    setup = resolve(cp.Scenario(study="gain", ports=n))
    draw, parts = SlotDrawer(setup.stages.channel), []
    for batch in range(draws // 256):
        with seeded(1, batch):
            parts.append(
                draw(256, draw.tables(setup.values.motion))[0].actual.numpy()[:, 0, :, 0, :, 0]
            )
    return np.ascontiguousarray(np.concatenate(parts).swapaxes(2, 3)).reshape(draws, -1, n)


def mean_db(gain):
    return 10 * np.log10(np.mean(gain, dtype=float))


def time_baseline(stored, h):
    """Seconds a channel for `stored` [n, size]: a complex matrix product, then argmax."""

    def search():
        if h.shape[1] <= 2:
            response = tf.matmul(h[:32].reshape(-1, h.shape[2]), stored)
            scores = tf.reshape(tf.abs(response) ** 2, [32, h.shape[1], -1])
            return tf.argmax(tf.reduce_sum(scores, 1), 1).numpy()
        covariance = tf.matmul(h[:4], h[:4], adjoint_a=True)
        scores = tf.reduce_sum(tf.math.conj(stored) * tf.matmul(covariance, stored), 1)
        return tf.argmax(tf.math.real(scores), 1).numpy()

    def search_one_antenna():
        return tf.argmax(tf.abs(tf.matmul(h[:32, 0], stored)), 1).numpy()

    found, _, seconds = timed(search_one_antenna if h.shape[1] == 1 else search)
    return seconds / len(found)


def compare(name, codebook, h, baseline, methods):
    exact = cp.best_codeword(codebook, h, exact=True, max_nodes=2**29)
    for method, count, options in methods:
        part = h[:count]
        found, first, seconds = timed(lambda: cp.best_codeword(codebook, part, **options))  # noqa: B023
        each = seconds / len(part)
        loss = mean_db(exact.gain[:count]) - mean_db(found.gain)
        share = f"{np.mean(found.certified):.0%}"
        cells = f"{1e3 * each:.3f}", f"{baseline / each:.1f}", f"{abs(loss):.4f}", share
        print_row(name, method, *cells, f"{first:.1f}")


def speed():
    codebook = cp.CPCodebook(10, 6)
    pmi = np.stack(np.unravel_index(np.arange(codebook.size), codebook.radices), -1)
    stored = tf.transpose(
        tf.concat([codebook.codewords(p) for p in np.array_split(pmi, 16)], 0)[..., 0]
    )
    print_row(
        "Case",
        "Search",
        "ms a channel",
        "Times the baseline",
        "Loss (dB)",
        "Certified",
        "Compile (s)",
    )
    default, exact = ("default", None, {}), ("exact", None, {"exact": True})
    listing = ("tiled exhaustive", 512, {"method": "exhaustive"})
    baselines = []
    for name, h in [
        ("n = 10, k = 6, 1 rx", rayleigh(8192, 1, 10)),
        ("n = 10, k = 6, 2 rx", rayleigh(4096, 2, 10)),
        ("n = 10, k = 6, wideband CDL-B", wideband_cdl(2048, 10)),
    ]:
        baselines.append(time_baseline(stored, h))
        print_row(name, "baseline", f"{1e3 * baselines[-1]:.1f}", 1, 0, "", "")
        compare(name, codebook, h, baselines[-1], [listing, default, exact])
    large = cp.CPCodebook(16, 8)
    compare("n = 16, k = 8, 1 rx", large, rayleigh(256, 1, 16), baselines[0], [default, exact])
    return baselines[0]


def large_arrays(baseline):
    print_row(
        "n", "k", "Bits", "Gain (dB)", "Gap to EGT (dB)", "Certified", "Time over the baseline"
    )
    for n, degrees in [
        (32, (2, 4, 5, 8, 16, 24, 28, 31, 32)),
        (64, (2, 3, 4, 8, 16, 32, 48, 56, 63)),
    ]:
        h = rayleigh(256, 1, n)
        egt = mean_db(cp.egt_gain(h))
        for k in degrees:
            codebook = cp.CPCodebook(n, k)
            found, _, seconds = timed(lambda: cp.best_codeword(codebook, h), repeats=1)  # noqa: B023
            gain, share = mean_db(found.gain), f"{np.mean(found.certified):.0%}"
            ratio = f"{seconds / len(h) / baseline:.3f}"
            print_row(n, k, codebook.num_bits, f"{gain:.2f}", f"{egt - gain:.3f}", share, ratio)


def scaling(n, k, batch):
    """Run in a process of its own: the peak above loaded TensorFlow and the input."""
    h = np.tile(rayleigh(batch // 10, 1, n), (100, 1, 1))
    tf.zeros(1)
    with open("/proc/self/statm") as status:
        before = int(status.read().split()[1]) * resource.getpagesize() / 2**20
    codebook = cp.CPCodebook(n, k)
    small = timed(lambda: cp.best_codeword(codebook, h[:batch]), repeats=1)[2]
    large = timed(lambda: cp.best_codeword(codebook, h), repeats=1)[2]
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    print_row(n, k, f"{len(h):,}", f"{peak - before:.0f}", f"{large / small:.1f}")


if len(sys.argv) > 1:
    scaling(*map(int, sys.argv[1:]))
else:
    large_arrays(speed())
    print_row("n", "k", "Channels", "Peak MB above the input", "Time over a tenth of them")
    for case in [(8, 2, 500_000), (10, 6, 20_000), (16, 8, 100), (64, 32, 50)]:
        print(run_process(sys.executable, __file__, *case)[0], end="")
