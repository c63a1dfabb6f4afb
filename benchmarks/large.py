"""The speed of large arrays and of starting, in turns with release 0.2.0.

Usage: large.py [slots | growth | long_codes | start].
"""

import contextlib
import functools
import os
import sys
import tempfile
import timeit

import numpy as np
from measure import print_row, run_process
from turns import ROOT, TURNS, in_turns, ratios, released, server

import sionna_cp as cp

RELEASE = "83c9df1"
BAND = {"channel": "uma", "resource_blocks": 52, "subband_rbs": 4, "study": "gain"}
PANELS = {n: {"ports": n, "panel_rows": rows} for n, rows in {32: 2, 64: 4, 128: 4, 256: 8}.items()}
TYPE1 = {**BAND, **PANELS[32], "schemes": ["type1"]}
WORK = {
    "32 ports, `gain`, `type1`": {**TYPE1, "slots": 256},
    "32 ports, `compare`, `type1`": {**TYPE1, "study": "compare", "snr_db": [-3], "slots": 128},
    **{
        f"128 ports, `gain`, `{name}`": {**BAND, **PANELS[128], "schemes": [name], "slots": count}
        for name, count in (("dft", 64), ("mrt", 64), ("egt", 32))
    },
}


def slots():
    print_row("Work", "0.2.0, ms a slot", "Now", "Ratio in each turn")
    with released(RELEASE) as code, server(code) as old, server(ROOT) as new:
        for name, options in WORK.items():
            then, now = in_turns((old, options), (new, options))
            print_row(name, f"{1e3 * min(then):.1f}", f"{1e3 * min(now):.1f}", ratios(then, now))


def growth():
    """Time for each port and resource block, over that for 64 and 52."""
    sizes = [(64, 52), (128, 52), (256, 52), (64, 208)]
    print_row("Scheme", *(f"{ports} ports, {blocks} blocks" for ports, blocks in sizes[1:]))
    with server(ROOT) as new:
        for scheme in ("dft", "mrt", "egt"):
            runs = [
                {**BAND, **PANELS[ports], "resource_blocks": blocks, "schemes": [scheme]}
                | {"subband_rbs": blocks // 13, "slots": 2**19 // (ports * blocks)}
                for ports, blocks in sizes
            ]
            first, *others = in_turns(*((new, options) for options in runs))
            scales = [np.prod(sizes[0]) / np.prod(size) for size in sizes[1:]]
            print_row(scheme, *map(ratios, others, [first] * len(others), scales))


def product_search(codebook, h):
    """The best gains by plain NumPy: tiles of `h x high words`, times the low words."""
    q, k = codebook.q, codebook.k
    powers = np.array(codebook.points) ** np.arange(1, k + 1)[:, None] % q

    def words(rows):
        digits = np.indices((q,) * len(rows)).reshape(len(rows), -1).T
        return np.exp(2j * np.pi * (digits @ rows % q) / q).astype(np.complex64)

    low, high = words(powers[:2]).T.copy(), words(powers[2:])
    tiles = np.array_split(high, q**k >> 18)
    tops = [max(np.abs(tile * row @ low).max() for tile in tiles) for row in h[:, 0]]
    return np.square(tops) / codebook.num_ant


def long_codes():
    print_row("n", "k", "Channels", "NumPy, ms a channel", "Ours", "Ratio in each turn")
    for n, k in ((28, 5), (48, 4), (64, 4)):
        codebook = cp.CPCodebook(n, k)
        for count in (4, 64):
            h = np.asarray(cp.FlatChannel.rayleigh(1, n).sample(count, seed=1))
            calls = (
                functools.partial(product_search, codebook, h),
                lambda: np.asarray(cp.best_codeword(codebook, h, exact=True).gain),  # noqa: B023
            )
            np.testing.assert_allclose(calls[0](), calls[1](), rtol=1e-4)
            plain, ours = np.transpose(
                [[timeit.timeit(call, number=1) for call in calls] for _ in range(TURNS)]
            )
            each = (f"{1e3 * min(x) / count:.0f}" for x in (plain, ours))
            print_row(n, k, count, *each, ratios(plain, ours))


def start():
    """Whole commands that simulate one slot."""

    def command(code, store):
        os.environ["SIONNA_CP_CACHE"] = store
        with tempfile.TemporaryDirectory() as out, contextlib.chdir(code):
            words = ["-m", "sionna_cp", "gain", "--channel", "uma", "--slots", "1", "--out"]
            return run_process(sys.executable, *words, out)[1]

    print_row("0.2.0, seconds", "First", "Repeated")
    with released(RELEASE) as code:
        for _ in range(TURNS):
            with tempfile.TemporaryDirectory() as store:
                print_row(*(f"{command(x, store):.1f}" for x in (code, ROOT, ROOT)))


for part in sys.argv[1:] or ("slots", "growth", "long_codes", "start"):
    globals()[part]()
