"""The SNR at 10% BLER that is predicted, against that of the decoded link, and their floors.

Usage: prediction.py [the numbers of some cases]. With HARQ, the BLER is the residual one.
"""

import sys
import warnings

from measure import print_row

import sionna_cp as cp

USERS = {"users": 2, "channel": "uma", "ports": 16, "resource_blocks": 4, "schemes": ["mrt"]}
CASES = [
    {"mcs": 3},
    {"mcs": 7, "perfect_csi": True},
    {"mcs": 13, "channel": "cdl-d"},
    {"mcs": 22, "channel": "cdl-c"},
    {"mcs": 27, "channel": "cdl-d", "perfect_csi": True},
    {"mcs": 28, "mcs_table": 1, "channel": "rayleigh"},
    {"mcs": 5, "resource_blocks": 1},
    {"mcs": 2, "resource_blocks": 52},
    {"mcs": 16, "resource_blocks": 52, "delay_spread_ns": 1000},
    {"mcs": 9, "streams": 2},
    {"mcs": 20, "streams": 2, "resource_blocks": 24, "delay_spread_ns": 1000},
    {"mcs": 9, "streams": 4, "rx": 4, "delay_spread_ns": 300},
    {"mcs": 7, "speed_kmh": 250},
    {"mcs": 22, "speed_kmh": 120},
    {"mcs": 22, "speed_kmh": 250},
    {"mcs": 16, "speed_kmh": 30, "carrier_ghz": 28},
    {"mcs": 11, "speed_kmh": 120, "streams": 2, "resource_blocks": 24},
    {"mcs": 4, "speed_kmh": 500},
    *({"mcs": 5, "rx": rx, "channel": "rayleigh"} for rx in (6, 8, 16)),
    {"mcs": 5, "harq": 4},
    {"mcs": 13, "harq": 2, "speed_kmh": 30},
    {"mcs": 24, "harq": 4, "streams": 2, "estimator": "wiener"},
    USERS | {"mcs": 5, "pairing": "all"},
    USERS | {"mcs": 9, "users": 4, "estimator": "wiener"},
    USERS | {"mcs": 5, "users": 4, "schemes": ["type1"], "estimator": "wiener"},
    USERS | {"mcs": 16, "pairing": "all", "estimator": "wiener"},
    USERS | {"mcs": 4, "streams": 2, "estimator": "wiener"},
    USERS | {"mcs": 9, "streams": 2, "pairing": "all", "channel": "rayleigh"},
    USERS | {"mcs": 7, "streams": 2, "rx": 4, "pairing": "all", "estimator": "wiener"},
    USERS | {"mcs": 13, "streams": 2, "harq": 3, "estimator": "wiener"},
    USERS | {"mcs": 13, "users": 4, "pairing": "all", "schemes": ["type1"], "estimator": "wiener"},
]

warnings.simplefilter("ignore")  # The last column tells of them.
print_row(
    "Options", "Decoded (dB)", "Predicted (dB)", "BLER at 40 dB, decoded", "Predicted", "Warning"
)
for options in [CASES[int(i)] for i in sys.argv[1:]] or CASES:
    scenario = cp.Scenario(**{"schemes": ["cp:k=2"], **options})
    rough = cp.run(scenario.replace(predicted=True, slots=128, snr_db=range(-12, 37, 2)))
    rows = rough.rows()
    centre = next((r for r in rows if r["bler"] < 0.1), min(rows, key=lambda r: r["bler"]))[
        "snr_db"
    ]
    scenario = scenario.replace(snr_db=[centre + step / 2 for step in range(-8, 5)], slots=512)
    runs = [scenario, scenario.replace(predicted=True)]
    results = [cp.run(each) for each in runs]
    snrs = [result.snr_at_bler(scenario.schemes[0]) for result in results]
    floors = [cp.run(each.replace(snr_db=[40])) for each in runs]
    warned = [name for name, r in (("waterfall", results[1]), ("40 dB", floors[1])) if r.warnings()]
    print_row(
        ", ".join(f"{name} = {value}" for name, value in options.items()),
        *("never" if snr is None else f"{snr:.2f}" for snr in snrs),
        *(f"{floor.rows()[0]['bler']:.3f}" for floor in floors),
        ", ".join(warned),
    )
