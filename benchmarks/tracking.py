"""Tracking against Type-I, with users anywhere in a 120-degree sector.

Usage: tracking.py [channels | speed | period | errors | large]. Runs are kept in results/tracking.
"""

import sys

from measure import leads_in, print_row

import sionna_cp as cp

SIX, SEVEN = "tracking:bits=6", "tracking:bits=7"
LARGE = {"ports": [32], "panel_rows": [2], "slots": [1024]}
#: Each part's schemes, and the options that it sweeps.
PARTS = {
    "channels": ([SIX, SEVEN], {"channel": ["cdl-b", "cdl-c", "cdl-d", "uma"]}),
    "speed": ([SIX, SEVEN], {"speed_kmh": [10, 30, 120]}),
    "period": ([SIX, SEVEN], {"report_period": [4, 40, 160]}),
    "errors": ([SIX, f"{SIX},restart=4"], {"feedback_ber": [0.001, 0.01, 0.03]}),
    "large": (["tracking:bits=10", SEVEN], LARGE | {"channel": ["cdl-b", "cdl-c"]}),
}
USUAL = cp.Scenario(study="gain", channel="cdl-c", sector_deg=120, report_period=10, slots=2048)

for part in sys.argv[1:] or PARTS:
    schemes, over = PARTS[part]
    swept = cp.sweep(
        USUAL.replace(schemes=["type1", *schemes, "egt"]), over, "results/tracking/{id}"
    )
    print_row("Setting", "Type-I (dB)", *schemes, "egt", "Widest interval")
    for setting, result in zip(swept.settings, swept.runs, strict=True):
        leads = leads_in(result)
        cells = [f"{result.rows()[0]['gain_db']:.2f}", *(f"{x['value']:+.2f}" for x in leads)]
        print_row(setting, *cells, f"{max(x['high'] - x['value'] for x in leads):.2f}")
