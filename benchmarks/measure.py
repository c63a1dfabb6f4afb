"""Helpers that the benchmarks share, for timing, memory and tables."""

import os
import subprocess
import time

#: The short study whose waiting is measured.
NINE = {
    "study": "gain", "channel": "uma", "ports": 32, "panel_rows": 2, "resource_blocks": 24,
    "subband_rbs": 4, "slots": 64,
    "schemes": [
        "type1", *(f"etype2:combination={number}" for number in (1, 2, 4, 6)),
        "sum", "sum:bits=64", "sum:bits=160", "mrt",
    ],
}  # fmt: skip


def timed(function, repeats=3):
    """Return the result, the extra seconds of the first call, and the best seconds after it."""
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return result, max(seconds[0] - min(seconds[1:]), 0), min(seconds[1:])


def run_process(*command):
    """Return the output, the seconds and the peak resident MB of a command (Linux)."""
    start = time.perf_counter()
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([str(word) for word in command], text=True, **streams) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed with wait status {status}.")
    return output, time.perf_counter() - start, usage.ru_maxrss / 1024


def toml(options):
    return "\n".join(f"{name} = {value!r}" for name, value in options.items())


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def leads_in(result, measure="gain_db"):
    """Return the differences from the baseline in one measure."""
    return [row for row in result.differences() if row["measure"] == measure]
