"""How many times sooner than a release this code gives its results, in turns.

Usage: waiting.py [short | again | demo | long]. Commands start with empty caches.
"""

import os
import pathlib
import shutil
import sys
import tempfile

from measure import NINE, print_row, run_process, toml
from turns import ROOT, TURNS, ratios, released, server

RELEASE = "6df9efb"


def command_seconds(code, study, scenario):
    """Time a command on a copy of `code`, so that Numba has nothing cached either."""
    with tempfile.TemporaryDirectory() as folder:
        folder, ignore = pathlib.Path(folder), shutil.ignore_patterns("*.nb?")
        shutil.copytree(pathlib.Path(code, "sionna_cp"), folder / "sionna_cp", ignore=ignore)
        (folder / "study.toml").write_text(scenario)
        os.chdir(folder)
        os.environ["SIONNA_CP_CACHE"] = str(folder / "cache")
        try:
            return run_process(sys.executable, "-m", "sionna_cp", study, "study.toml")[1]
        finally:
            os.chdir(ROOT)


def print_times(name, turns):
    old, new = zip(*turns, strict=True)
    print_row(name, f"{min(old):.1f}", f"{min(new):.1f}", ratios(old, new))


def print_command(name, study, scenario):
    turns = [[command_seconds(x, study, scenario) for x in (OLD, ROOT)] for _ in range(TURNS)]
    print_times(name, turns)


def short():
    print_command("Nine schemes on 64 slots", "gain", toml(NINE))


def demo():
    print_command("The demo", "compare", (ROOT / "examples/demo.toml").read_text())


def long():
    print_command("Nine schemes on 4,096 slots", "gain", toml(NINE | {"slots": 4096}))


def again():
    """Change one value at a time in one process. A value of 0 has a program of its own."""
    start = NINE | {"users": 2, "snr_db": [10], "slots": 32}
    start |= {"speed_kmh": 10, "feedback_delay": 1, "feedback_ber": 0.01, "regularization": 0.1}
    with server(OLD) as old, server(ROOT) as new:

        def seconds(options):
            return [ask(options)[0] * 9 * options["slots"] for ask in (old, new)]

        seconds(start)
        for name in ("speed_kmh", "feedback_delay", "feedback_ber", "regularization"):
            turns = [seconds(start | {name: start[name] * (2 + turn)}) for turn in range(TURNS)]
            print_times(f"Another {name}", turns)
        print_times("A feedback_delay of 0", [seconds(start | {"feedback_delay": 0})])


with released(RELEASE) as OLD:
    print_row("Study", f"Seconds at {RELEASE}", "Seconds now", "Times as fast, in each turn")
    for part in sys.argv[1:] or ("short", "again", "demo", "long"):
        globals()[part]()
