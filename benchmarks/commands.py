"""Wall time and peak memory of whole commands, compilation included, and what they must show."""

import os
import pathlib
import sys
import tempfile

from measure import print_row, run_process

import sionna_cp as cp


def command(folder, words):
    out = [] if "--help" in words else ["--out", folder]
    _, seconds, megabytes = run_process(sys.executable, "-m", "sionna_cp", *words.split(), *out)
    print_row(f"`{words}`", f"{seconds:.1f}", f"{megabytes:.0f}")
    return cp.load_result(folder) if out else None


os.environ["SIONNA_CP_CACHE"] = ""
with tempfile.TemporaryDirectory() as scratch:
    root = pathlib.Path(scratch)
    print_row("Command", "Seconds", "Peak MB")
    command(root, "--help")
    compare = command(root / "compare", "compare")
    command(root / "adaptive", "compare --link-adaptation")
    paper = command(root / "paper", "paper")
    for slots in (512, 5120):
        command(root / str(slots), f"compare --scheme cp:k=4 --snr-db 0 --slots {slots}")

for scheme in compare.scenario.schemes:
    blers = [row["bler"] for row in compare.rows() if row["scheme"] == scheme]
    print(f"{scheme}: BLER from {blers[0]:.1%} to {blers[-1]:.1%}")
print(paper.summary().split("\n\n")[-1])
