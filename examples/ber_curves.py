"""CP against Type-I in BER curves, on an array whose ports are not calibrated."""

import sys

import sionna_cp as cp

scenario = cp.Scenario(
    channel="cdl-c",
    uncalibrated=True,
    schemes=["type1", "cp:k=2"],
    modulation="qpsk",
    snr_db=[-5, -4, -3, -2, -1, 0],
)
if "--quick" in sys.argv:
    scenario = scenario.replace(resource_blocks=1, snr_db=[-3, 3], slots=64)

result = cp.run(scenario)
print(result.summary())
print(*result.plot("results/ber_curves"), sep="\n")
