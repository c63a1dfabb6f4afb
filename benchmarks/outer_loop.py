"""Link adaptation's BLER and throughput, without and with its outer loop."""

from measure import print_row

import sionna_cp as cp

SNRS = [-2.5, 0, 5, 10, 20]

print_row("BLER, and Mbit/s", *(f"{snr} dB" for snr in SNRS))
for name, options in {
    "Default": {},
    "4 slots late, 30 km/h": {"feedback_delay": 4, "speed_kmh": 30},
}.items():
    for loop in (False, True):
        scenario = cp.Scenario(
            schemes=["type1"],
            link_adaptation=True,
            outer_loop=loop,
            snr_db=SNRS,
            slots=2048,
            **options,
        )
        cells = (
            f"{row['bler']:.1%}, {row['throughput_mbps']:.2f}" for row in cp.run(scenario).rows()
        )
        print_row(name + ", outer loop" * loop, *cells)
