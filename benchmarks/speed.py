"""This code against release 0.1.0, in turns. It needs the git history, and an idle machine.

Usage: speed.py [slots | bandwidth | command | memory].
"""

import contextlib
import os
import sys
import tempfile

from measure import print_row, run_process
from turns import ROOT, in_turns, ratios, released, server

TWO = {"schemes": ["type1", "cp:k=4"], "resource_blocks": 52}
#: Each spans its waterfall.
WORK = {
    "6 blocks, one stream": {"snr_db": list(range(-2, 7)), "slots": 64},
    "52 blocks, one stream": {**TWO, "snr_db": list(range(-2, 5)), "slots": 15},
    "52 blocks, two streams": {**TWO, "snr_db": list(range(2, 13, 2)), "slots": 15, "streams": 2},
}


def slots(old_code):
    print_row("Work", "0.1.0, ms a slot", "Now", "Ratio in each turn")
    with server(old_code) as old, server(ROOT) as new:
        for name, options in WORK.items():
            then, now = in_turns((old, options), (new, options))
            print_row(name, f"{1e3 * min(then):.1f}", f"{1e3 * min(now):.2f}", ratios(then, now))


def bandwidth(_):
    shared = {"schemes": TWO["schemes"], "snr_db": list(range(-2, 5))}
    with server(ROOT) as new:
        wide, narrow = in_turns(
            (new, {**shared, "resource_blocks": 273, "slots": 32}),
            (new, {**shared, "resource_blocks": 24, "slots": 320}),
        )
    print(f"Time a coded bit at 273 blocks over that at 24: {ratios(wide, narrow, 24 / 273)}")


def command(old_code):
    print_row("Command", "Code", "Seconds", "Peak MB")
    wide = "compare --resource-blocks 273 --ports 32 --snr-db -8 -6 -4 --slots 16"
    for words, code in [("compare", ROOT), ("compare", old_code), ("compare", ROOT), (wide, ROOT)]:
        with tempfile.TemporaryDirectory() as out, contextlib.chdir(code):
            _, seconds, peak = run_process(
                sys.executable, "-m", "sionna_cp", *words.split(), "--out", out
            )
        print_row(f"`{words}`", "now" if code == ROOT else "0.1.0", f"{seconds:.0f}", f"{peak:.0f}")


def memory(_):
    """Ten settings of the link and the feedback, on each of three channels."""
    settings = [{"mcs": mcs} for mcs in (3, 9, 22)] + [
        {"perfect_csi": True},
        {"streams": 2},
        {"feedback_ber": 0.01},
        {"csi_rs_density": 2},
        {"link_adaptation": True},
        {"uncalibrated": True},
        {"feedback_delay": 4},
    ]
    with server(ROOT) as new:
        for channel in ("cdl-b", "cdl-c", "cdl-d"):
            sizes = [
                new({"channel": channel, "snr_db": [5], "slots": 64, **s})[1] for s in settings
            ]
            print(f"Resident MB on {channel}:", *(f"{size:.0f}" for size in sizes), flush=True)


os.environ["SIONNA_CP_CACHE"] = ""
with released("0db40d1") as folder:
    parts = {part.__name__: part for part in (slots, bandwidth, command, memory)}
    for name in sys.argv[1:] or parts:
        parts[name](folder)
