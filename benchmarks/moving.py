"""The figures of docs/moving-users.md.

Usage: moving.py [targets | limits | speeds | decoded | users | rates | time | memory].
Runs are kept in results/moving, and resume from there. No constant was tuned on their seed.
"""

import math
import sys
import tempfile
import warnings

import matplotlib.pyplot as plt
from measure import print_row, run_process, timed

import sionna_cp as cp

warnings.simplefilter("ignore")
OUT = "results/moving/{id}"
HELD = cp.Scenario(
    study="gain", channel="uma", speed_kmh=30, resource_blocks=52, subband_rbs=4,
    estimator="wiener", snr_db=[10], report_period=20, feedback_delay=3, report_ageing=True,
    report_history=1, slots=1024,
)  # fmt: skip
PREDICTED = HELD.replace(csi_prediction="wiener")
PANELS = {8: {"ports": 8}, 32: {"ports": 32, "panel_rows": 2}}


def rows(scenario, **changes):
    return cp.run(scenario.replace(**changes), OUT).rows()


def sum_within(row):
    """Return the sum over 4 intervals that has no more bits than a result's mean."""
    return f"sum:bits={math.floor(row['mean_feedback_bits'])},intervals=4"


def targets():
    print_row("Ports", "Scheme", "Mean bits", "Gain (dB)", "Lead (dB)")
    for ports, panel in PANELS.items():
        (held,) = rows(HELD, schemes=["mrt"], **panel)
        print_row(ports, "mrt, held", "", f"{held['gain_db']:.2f}", "")
        for row in rows(PREDICTED, schemes=["mrt", "mrt:intervals=4"], **panel):
            lead = row["gain_db"] - held["gain_db"]
            print_row(ports, row["scheme"], "", f"{row['gain_db']:.2f}", f"{lead:+.2f}")
        rivals = [f"doppler:combination={number}" for number in (1, 2, 5)]
        for rival in rows(PREDICTED, schemes=rivals, **panel):
            (ours,) = rows(PREDICTED, schemes=[sum_within(rival)], **panel)
            for row in (rival, ours):
                cells = f"{row['mean_feedback_bits']:.1f}", f"{row['gain_db']:.2f}"
                print_row(ports, row["scheme"], *cells, f"{row['gain_db'] - rival['gain_db']:+.2f}")


def limits():
    """Print what prediction adds to holding, where it has little to gain or the shifts alias."""
    one_slot = {"report_period": None, "report_history": None, "report_ageing": False}
    cases = [
        {"speed_kmh": 0},
        {"speed_kmh": 3},
        {"speed_kmh": 3, "csi_snr_db": -5},
        {"csi_snr_db": -5},
        {"speed_kmh": 120},
        {"csi_rs_period": 10, "report_period": 40},
        {"csi_rs_period": 40, "report_period": 40},
        {"csi_rs_period": 10, **one_slot},
        {"csi_rs_period": 40, **one_slot},
        {"speed_kmh": 120, "feedback_delay": 1, **one_slot},
    ]
    print_row("Setting", *(f"{name}, {n} ports" for n in PANELS for name in ("mrt", "type1")))
    for case in cases:
        cells = []
        for panel in PANELS.values():
            options = {"schemes": ["mrt", "type1"], "slots": 512, **panel, **case}
            for held, predicted in zip(
                rows(HELD, **options), rows(PREDICTED, **options), strict=True
            ):
                cells.append(f"{predicted['gain_db'] - held['gain_db']:+.2f}")
        print_row(case, *cells)


def speeds():
    schemes = [
        "type1:label=Type-I",
        "etype2:combination=4,label=eType-II",
        "doppler:combination=2,label=Doppler",
        "sum:bits=150,label=Sum",
        "sum:bits=150,intervals=4,label=Sum, 4 intervals",
    ]
    over = {"csi_prediction": ["none", "wiener"], "speed_kmh": [3, 10, 20, 30, 60, 120]}
    result = cp.sweep(HELD.replace(schemes=schemes, slots=256), over, OUT)
    figure, axes = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
    for measure, ax in zip(("gain_db", "sgcs"), axes, strict=True):
        result.figure(measure, "speed_kmh", ax)
    figure.savefig("docs/speed.png", dpi=110)
    for row in result.rows():
        cells = (f"{row[name]:.2f}" for name in ("mean_feedback_bits", "gain_db", "sgcs"))
        print_row(row["csi_prediction"], row["speed_kmh"], row["scheme"], *cells)


def held_and_predicted(sum_bits, **changes):
    """Yield the results of 5G's codebooks without prediction, and of all schemes with it."""
    schemes = ["type1", "etype2:combination=4"]
    yield cp.run(HELD.replace(schemes=schemes, **changes), OUT)
    schemes += ["doppler:combination=2", f"sum:bits={sum_bits},intervals=4"]
    yield cp.run(PREDICTED.replace(schemes=schemes, **changes), OUT)


def decoded():
    link = {"study": "compare", "streams": 2, "snr_db": [4.5, 6.5, 8.5], "csi_snr_db": 10}
    for result in held_and_predicted(300, slots=512, **link):
        print(result.summary())
    result.figure("bler").savefig("results/moving/bler.png")


def users():
    several = {"users": 4, "regularization": "best", "snr_db": [20], "csi_snr_db": 10}
    for result in held_and_predicted(150, slots=256, **several):
        print(result.summary())


def rates():
    """Compare ways to spend about 6 bits a slot, which is 12 kbit/s."""
    ways = {
        5: ["type1", "sum:bits=30", "sum:bits=30,tracking=true,restart=8"],
        10: [
            "etype2:combination=1",
            "doppler:combination=1,intervals=2",
            "sum:bits=60,intervals=2",
        ],
        20: ["etype2:combination=3", "sum:bits=120", "sum:bits=120,intervals=4"],
    }
    speeds = [3, 10, 30, 60]
    print_row("Slots between reports", "Scheme", "kbit/s", *(f"{x} km/h" for x in speeds))
    for period, schemes in ways.items():
        scenario = PREDICTED.replace(schemes=schemes, report_period=period, report_history=8)
        found = cp.sweep(
            scenario.replace(slots=384, batch_size=16), {"speed_kmh": speeds}, OUT
        ).rows()
        for scheme in schemes:
            own = [row for row in found if row["scheme"] == scheme]
            kbps = (
                max(row["mean_feedback_bits"] for row in own) / period / scenario.slot_seconds / 1e3
            )
            print_row(period, scheme, f"{kbps:.1f}", *(f"{row['gain_db']:.2f}" for row in own))


def time():
    def seconds(scenario, **changes):
        return timed(lambda: cp.run(scenario.replace(**changes)), 1)[2]

    print_row("Ports", "Ratio", "In each turn")
    for ports, panel in PANELS.items():
        # These 8 reports are drawn at the instants of the predictor's 8 CSI-RS. They are not
        # filtered, as that takes longer than the prediction.
        same = {
            "report_period": 5,
            "report_history": 8,
            "schemes": ["type1"],
            "slots": 512,
            **panel,
        }
        turns = [
            seconds(PREDICTED, **same) / seconds(HELD, estimator="ls", **same) for _ in range(3)
        ]
        print_row(ports, "Predicted over held", ", ".join(f"{x:.2f}" for x in turns))
        for bits in (60, 300):
            turns = [
                [
                    seconds(
                        PREDICTED, schemes=[f"sum:bits={bits},intervals={n}"], slots=256, **panel
                    )
                    for n in (4, 1)
                ]
                for _ in range(2)
            ]
            print_row(
                ports,
                f"4 intervals over 1, {bits} bits",
                ", ".join(f"{a / b:.2f}" for a, b in turns),
            )


def memory():
    flags = """--channel uma --ports 32 --panel-rows 2 --resource-blocks 52 --subband-rbs 4
        --speed-kmh 30 --snr-db 10 --streams 2 --csi-prediction wiener --report-period 20
        --report-ageing --feedback-delay 3 --report-history 1 --slots 160
        --scheme mrt:intervals=4 --scheme doppler:combination=5 --scheme sum:bits=600,intervals=4
        --out"""
    with tempfile.TemporaryDirectory() as folder:
        megabytes = run_process(sys.executable, "-m", "sionna_cp", "gain", *flags.split(), folder)[
            2
        ]
    print_row("Peak memory on 32 ports with two streams", f"{megabytes / 1024:.1f} GB")


PARTS = (targets, limits, speeds, decoded, users, rates, time, memory)
for part in PARTS:
    if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
        part()
