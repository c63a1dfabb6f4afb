"""How often 95% intervals hold the truth, over seeds, and how wide they are.

Usage: intervals.py [SEEDS [CASE...]]. The truth is the mean over the seeds, which is far surer than
any one of them. A width is in units of the measure, and `needed` is the range that holds 95% of the
seeds' values.
"""

import sys
import warnings

import numpy as np
from measure import print_row

import sionna_cp as cp

SEEDS = int(sys.argv[1]) if len(sys.argv) > 1 else 60
SMALL = cp.Scenario(
    channel="rayleigh", ports=4, resource_blocks=1, streams=1, schemes=["type1", "cp:k=2"],
    link_adaptation=True,
)  # fmt: skip
CASES = {
    "failures": SMALL.replace(snr_db=[-14, 26, 30], slots=128),
    "outer-loop": SMALL.replace(
        outer_loop=True, feedback_delay=4, speed_kmh=30, snr_db=[5, 20], slots=1024
    ),
    # About half of these runs see no feedback bit error.
    "bit-errors": cp.Scenario(
        study="gain", channel="rician", sector_deg=120, feedback_ber=0.001, perfect_csi=True,
        snr_db=[20], slots=128, schemes=["type1", "mrt"],
    ),
}  # fmt: skip


def intervals(result):
    """Map each measure of a result to its value and its two ends."""
    own = (
        ("sum_rate", "gain_db") if result.scenario.study == "gain" else ("throughput_mbps", "bler")
    )
    found = {
        f"Type-I's {name} at {row['snr_db']:g} dB": [row[name + x] for x in ("", "_low", "_high")]
        for name in own
        for row in result.rows()
        if row["scheme"] == "type1"
    }
    for row in (row for row in result.differences() if row["measure"].endswith(own)):
        where = "" if row["snr_db"] is None else f" at {row['snr_db']:g} dB"
        found[f"Difference in {row['measure']}{where}"] = [row[x] for x in ("value", "low", "high")]
    return found


warnings.simplefilter("ignore")
print_row("Case", "Measure", "Truth", "Covered", "Mean width", "Needed")
for case in sys.argv[2:] or CASES:
    runs = [intervals(cp.run(CASES[case].replace(seed=seed))) for seed in range(SEEDS)]
    for measure in runs[0]:
        values, lows, highs = np.transpose([run[measure] for run in runs])
        truth, needed = values.mean(), np.ptp(np.quantile(values, [0.025, 0.975]))
        covered = np.mean((lows <= truth) & (truth <= highs))
        widths = (f"{width:.4f}" for width in (np.mean(highs - lows), needed))
        print_row(case, measure, f"{truth:.4f}", f"{covered:.0%}", *widths)
