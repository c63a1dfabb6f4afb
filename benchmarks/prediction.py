"""The SNR at 10% BLER that the tables predict, against that of the decoded link."""

from measure import print_row

import sionna_cp as cp

POINTS = [
    ("cp:k=4", {"mcs": 3}),
    ("type1", {"mcs": 7}),
    ("cp:k=4", {"mcs": 7, "perfect_csi": True}),
    ("cp:k=4", {"mcs": 13, "channel": "cdl-d"}),
    ("type1", {"mcs": 9, "streams": 2}),
    ("cp:k=4", {"mcs": 22, "channel": "cdl-c"}),
]

print_row("Scheme", "Options", "Decoded (dB)", "Predicted (dB)", "Difference")
for scheme, options in POINTS:
    scenario = cp.Scenario(schemes=[scheme], **options)
    rough = cp.run(scenario.replace(predicted=True, slots=128))
    centre = min(rough.rows(), key=lambda row: abs(row["bler"] - 0.1))["snr_db"]
    scenario = scenario.replace(snr_db=[centre + step / 2 for step in range(-4, 5)], slots=512)
    decoded = cp.run(scenario).snr_at_bler(scheme)
    predicted = cp.run(scenario.replace(predicted=True)).snr_at_bler(scheme)
    words = ", ".join(f"{name} = {value}" for name, value in options.items())
    print_row(scheme, words, f"{decoded:.2f}", f"{predicted:.2f}", f"{predicted - decoded:+.2f}")
