"""Tracking against Type-I, with users anywhere in a 120-degree sector.

Usage: tracking.py [targets | speed | period | errors | large]. Runs are kept in results/tracking.
"""

import sys

from measure import print_row

import sionna_cp as cp

SIX, SEVEN = "tracking:bits=6", "tracking:bits=7"
PARTS = {
    "targets": (
        [SIX, SEVEN],
        [
            {"channel": "cdl-b"},
            {},
            {"channel": "cdl-d"},
            {"channel": "uma"},
            {"channel": "cdl-b", "speed_kmh": 120},
        ],
    ),
    "speed": ([SIX, SEVEN], [{"speed_kmh": speed} for speed in (10, 30, 120)]),
    "period": ([SIX, SEVEN], [{"report_period": slots} for slots in (4, 40, 160)]),
    "errors": ([SIX, f"{SIX},restart=4"], [{"feedback_ber": x} for x in (0.001, 0.01, 0.03)]),
    "large": (
        ["tracking:bits=10", "tracking:bits=7"],
        [{"ports": 32, "panel_rows": 2, "slots": 1024, "channel": x} for x in ("cdl-b", "cdl-c")],
    ),
}
USUAL = cp.Scenario(study="gain", channel="cdl-c", sector_deg=120, report_period=10, slots=2048)

for part in sys.argv[1:] or PARTS:
    schemes, settings = PARTS[part]
    print_row("Setting", "Type-I (dB)", *schemes, "egt", "Widest interval")
    for options in settings:
        scenario = USUAL.replace(schemes=["type1", *schemes, "egt"], **options)
        result = cp.run(scenario, "results/tracking/{id}")
        leads = result.differences()
        cells = [f"{result.rows()[0]['gain_db']:.2f}", *(f"{x['value']:+.2f}" for x in leads)]
        print_row(options, *cells, f"{max(x['high'] - x['value'] for x in leads):.2f}")
