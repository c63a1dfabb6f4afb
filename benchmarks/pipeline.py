"""This code against a commit: whether all counts are equal, and the time of a slot in turns.

Usage: pipeline.py COMMIT [counts | time] [CASE...]. Run it after any change that should
alter no count. On a noisy machine, set TURNS in the environment to more than 3.
"""

import concurrent.futures
import json
import sys
import tempfile

import numpy as np
from measure import print_row
from turns import ROOT, in_turns, ratios, released, server

from sionna_cp.results import trace

SMALL = {"sector_deg": 120, "schemes": ["type1", "cp:bits=6", "mrt"], "slots": 256}
GAIN = {**SMALL, "study": "gain", "slots": 1024}
DEMO = {
    "sector_deg": 120, "resource_blocks": 52, "subband_rbs": 4, "snr_db": [1, 2, 3], "slots": 96,
    "schemes": ["type1", "sum", "etype2:combination=1", "sum:bits=57", "cp:bits=6"],
}  # fmt: skip


def cases(file):
    """Return the options of a scenario for each way through the link."""
    moving = {"speed_kmh": 30, "feedback_delay": 2}
    return {
        "demo": DEMO,
        "harq": {**SMALL, **moving, "harq": 3, "snr_db": [-4, 0], "feedback_ber": 0.01},
        "outer-loop": {
            **SMALL, **moving, "link_adaptation": True, "outer_loop": True, "snr_db": [0, 15],
        },
        "predicted": {**SMALL, "predicted": True, "mcs": 8, "estimator": "wiener", "snr_db": [3]},
        "users": {**SMALL, "channel": "uma", "users": 4, "estimator": "wiener", "snr_db": [15]},
        "sum-rate": {**GAIN, "users": 3, "snr_db": [15], "power_limit": "phase"},
        "tracking": {
            **GAIN, "schemes": ["sum:bits=12,tracking=true,restart=4", "tracking:bits=6,restart=4"],
            "report_period": 5, "report_history": 4, "report_ageing": True, "snr_db": [5],
            "feedback_ber": 0.01,
        },
        "codec": {**SMALL, "schemes": ["codec", "random"], "snr_db": [4], "feedback_ber": 0.02},
        "file": {"channel_file": file, "schemes": ["type1", "egt"], "snr_db": [4], "slots": 256},
        "sionna-decoder": {
            **SMALL, "decoder": "sionna", "harq": 2, "streams": 2, "snr_db": [6], "slots": 64,
            "channel": "tdl-a30", "sector_deg": 0, "power_limit": "antenna",
        },
        "flat": {**GAIN, **moving, "channel": "rician", "uncalibrated": True, "streams": 2},
    }  # fmt: skip


def differs(name, ours, theirs):
    """Whether a count of two points differs. What an earlier commit did not measure is left out."""
    if name == "trace":
        ours, theirs = (trace.table(point["trace"], point["slots"]) for point in (ours, theirs))
        measured = np.flatnonzero(theirs.any(axis=0))
        return not np.array_equal(ours[:, measured], theirs[:, measured])
    return ours[name] != theirs[name] and not (name == "sgcs" and not theirs[name])


def differences(ours, theirs):
    """Return the names of the counts that differ in any point."""
    pairs = zip(ours, theirs, strict=True)
    return sorted({name for a, b in pairs for name in b if differs(name, a, b)})


commit, *names = sys.argv[1:]
is_timed = "counts" not in names
names = [name for name in names if name not in ("counts", "time")]
with tempfile.TemporaryDirectory() as folder, released(commit) as code:
    paths = np.random.default_rng(0).standard_normal((256, 3, 2, 16)).view(complex)
    turns = np.exp(-0.02j * np.outer(range(3), range(72)))
    np.save(f"{folder}/h.npy", np.einsum("dkrt,kf->dfrt", paths, turns))
    print_row("Case", "Counts that differ", "A slot's time over the commit's, in each turn")
    with server(ROOT) as new, server(code) as old:
        for name, options in cases(f"{folder}/h.npy").items():
            if name in names or not names:
                with concurrent.futures.ThreadPoolExecutor(2) as both:  # Each compiles on a core.
                    ours, theirs = (both.submit(ask, options) for ask in (new, old))
                differing = differences(ours.result()[2], theirs.result()[2])
                times = in_turns((new, options), (old, options)) if is_timed else ((), ())
                print_row(name, json.dumps(differing) if differing else "none", ratios(*times))
