"""The compiled receiver against Sionna's, block by block, on shared slots across the waterfall."""

import numpy as np
from measure import print_row

import sionna_cp as cp
from sionna_cp.link.outcomes import Point
from sionna_cp.link.simulator import Simulator
from sionna_cp.results.statistics.intervals import crossing
from sionna_cp.scenarios.resolving import resolve

#: Options, SNRs, and slots at each.
CASES = [
    ({"mcs": 3, "resource_blocks": 1}, [-3, -2, -1, 0, 1, 2], 2048),
    ({}, [0, 1, 2, 3, 4], 1024),
    ({"mcs": 22}, [13, 14, 15, 16, 17], 1024),
    ({"mcs": 12, "streams": 2}, [9, 11, 13, 15, 17], 1024),
    ({"mcs": 2, "resource_blocks": 52}, [-5, -4, -3, -2.5], 360),
]

print_row("Options", "Slots", "Outcomes that differ", "Shift at 10% BLER (dB)", "At 1%")
for options, snrs, slots in CASES:
    points = [Point(0, snr) for snr in snrs]
    failed = []
    for decoder in ("numba", "sionna"):
        setup = resolve(cp.Scenario(schemes=["type1"], decoder=decoder, **options))
        simulator, count = Simulator(setup.stages), slots // setup.batch_size
        batches = [simulator.run(setup.values, batch, points) for batch in range(count)]
        failed.append(
            np.array([np.concatenate([b[p]["block_errors"] for b in batches]) for p in points])
        )
    shifts = []
    for bler in (0.1, 0.01):
        ours, theirs = (
            crossing(list(zip(snrs, f.mean(axis=1), strict=True)), bler) for f in failed
        )
        shifts.append(
            f"{np.mean(ours) - np.mean(theirs):+.3f}" if ours and theirs else "not reached"
        )
    words = ", ".join(f"{name} = {value}" for name, value in options.items()) or "the default"
    print_row(words, failed[0].size, np.count_nonzero(failed[0] != failed[1]), *shifts)
