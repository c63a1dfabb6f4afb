"""Link adaptation's BLER and throughput, without and with its outer loop."""

from measure import print_row

import sionna_cp as cp

SNRS = [-2.5, 0, 5, 10, 20]
ADAPTED = cp.Scenario(schemes=["type1"], link_adaptation=True, snr_db=SNRS, slots=2048)

print_row("BLER, and Mbit/s", *(f"{snr} dB" for snr in SNRS))
for name, scenario in {
    "Default": ADAPTED,
    "4 slots late, 30 km/h": ADAPTED.replace(feedback_delay=4, speed_kmh=30),
}.items():
    for result in cp.sweep(scenario, {"outer_loop": [False, True]}).runs:
        cells = (f"{row['bler']:.1%}, {row['throughput_mbps']:.2f}" for row in result.rows())
        print_row(name + ", outer loop" * result.scenario.outer_loop, *cells)
