"""Sionna 1 on TensorFlow beside Sionna 2 on PyTorch: whether they agree, and which is faster.

Usage: frameworks.py [speed | agreement | file]. It needs `make .venv/.ready .venv-torch/.ready`.
"""

import os
import pathlib
import sys
import tempfile

import numpy as np
from measure import NINE, leads_in, print_row, run_process, toml
from turns import ROOT, TURNS, ratios

import sionna_cp as cp

PYTHONS = [ROOT / environment / "bin/python" for environment in (".venv", ".venv-torch")]
os.environ["SIONNA_CP_CACHE"] = ""


def schemes(*names):
    return [word for name in names for word in ("--scheme", name)]


def on_both(*arguments):
    """Run a command on each framework, and return the two results and the two times."""
    results, seconds = [], []
    for python in PYTHONS:
        with tempfile.TemporaryDirectory() as folder:
            seconds.append(run_process(python, "-m", "sionna_cp", *arguments, "--out", folder)[1])
            results.append(cp.load_result(folder))
    return results, seconds


def speed():
    print_row("Study", "Seconds on TensorFlow", "On PyTorch", "PyTorch's share, in each turn")
    for name, study, scenario in [
        ("Nine schemes on 64 slots", "gain", toml(NINE)),
        ("The demo", "compare", (ROOT / "examples/demo.toml").read_text()),
        ("Nine schemes on 4,096 slots", "gain", toml(NINE | {"slots": 4096})),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            (path := pathlib.Path(folder, "study.toml")).write_text(scenario)
            turns = [on_both(study, path)[1] for _ in range(TURNS)]
        tensorflow, pytorch = zip(*turns, strict=True)
        print_row(
            name, f"{min(tensorflow):.0f}", f"{min(pytorch):.0f}", ratios(pytorch, tensorflow)
        )


def bounded_differences(result, measure):
    """Return the differences that have an interval, by their scheme and where they are taken."""
    found = {}
    for row in leads_in(result, measure):
        where = f"BLER {row['bler']}" if row["bler"] else f"{row['snr_db']:g} dB"
        if row["low"] is not None:
            found[row["scheme"], f"{measure} at {where}"] = row
    return found


def agreement():
    """The last column is the gap over its own 95% margin, so 1 in 20 may exceed 1."""
    print_row("Study", "Scheme", "Difference from Type-I", "TensorFlow", "PyTorch", "Gap")
    for command, name, measure in [("compare", "demo", "snr_db"), ("gain", "users", "sum_rate")]:
        results, _ = on_both(command, ROOT / f"examples/{name}.toml")
        first, second = (bounded_differences(result, measure) for result in results)
        for key in (key for key in first if key in second):
            pair = first[key], second[key]
            cells = ("{value:+.2f} ({low:+.2f} to {high:+.2f})".format(**x) for x in pair)
            margin = np.hypot(*((x["high"] - x["low"]) / 2 for x in pair))
            gap = abs(pair[0]["value"] - pair[1]["value"]) / margin
            print_row(name, *key, *cells, f"{gap:.2f}")


def file():
    print_row("Scheme", "Gain on TensorFlow (dB)", "PyTorch's minus that")
    names = ["type1", "cp:bits=6", "cp:k=5", "sum", "etype2:combination=4", "trellis:bits=14"]
    scenario = cp.Scenario(study="gain", channel="uma", resource_blocks=24)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := pathlib.Path(folder, "h.npy"), cp.sample_channels(scenario, 256))
        results, _ = on_both(
            "gain", "--channel-file", path, "--channel-axes", "draws,subcarriers,rx,tx",
            "--subband-rbs", 4, *schemes(*names, "egt", "mrt"),
        )  # fmt: skip
    for first, second in zip(*(result.rows() for result in results), strict=True):
        gap = second["gain_db"] - first["gain_db"]
        print_row(first["scheme"], f"{first['gain_db']:.3f}", f"{gap:+.5f}")


for part in sys.argv[1:] or ("speed", "agreement", "file"):
    globals()[part]()
