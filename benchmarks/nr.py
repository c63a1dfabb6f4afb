"""Type-II and enhanced Type-II against other people's figures, the usual search, and the clock.

Usage: nr.py [limits | sgcs | speed]. Runs are kept in results/nr, and resume from there.
"""

import sys

import numpy as np
import tensorflow as tf
from measure import print_row, timed

import sionna_cp as cp
from sionna_cp.channels.slots import SlotDrawer
from sionna_cp.link.decoding import CompiledJudge
from sionna_cp.link.measure import Request, Sounding
from sionna_cp.link.receiver import Receiver
from sionna_cp.link.report import Reporter
from sionna_cp.link.schedule import Schedule
from sionna_cp.link.sharing import shared
from sionna_cp.link.transmitter import Transmitter
from sionna_cp.scenarios.resolving import resolve


def gain(**options):
    return cp.run(cp.Scenario(study="gain", **options), "results/nr/{id}").rows()


def limits():
    print_row("Ports", "Mean bits", "total", "antenna", "phase", "Peak to mean", "EGT")
    for ports, rows in [(8, 1), (32, 2)]:
        options = {"channel": "uma", "ports": ports, "panel_rows": rows, "slots": 2048}
        runs = [
            gain(**options, schemes=["type2", "egt"], power_limit=limit)
            for limit in ("total", "antenna", "phase")
        ]
        type2, egt = runs[0]
        assert all(run[1] == egt for run in runs)
        values = [*(run[0]["gain_db"] for run in runs), type2["peak_to_mean_db"], egt["gain_db"]]
        print_row(ports, f"{type2['mean_feedback_bits']:.1f}", *(f"{x:.2f}" for x in values))


def sgcs():
    """The setting of nr-csi's table: 8 subbands over 7.68 MHz become 8 of 0.72 MHz, 133 ns."""
    schemes = ["type1", *(f"type2:beams={n},subband_amplitudes=true" for n in (2, 4))]
    schemes += [f"etype2:combination={number}" for number in (1, 2, 4, 6)]
    grid = {"resource_blocks": 32, "subband_rbs": 4, "subcarrier_spacing_khz": 15}
    options = {"ports": 32, "panel_rows": 4, "delay_spread_ns": 133, "slots": 512, **grid}
    runs = [gain(channel=f"cdl-{name}", schemes=schemes, **options) for name in "acd"]
    print_row("SGCS (mean bits)", "CDL-A", "CDL-C", "CDL-D")
    for rows in zip(*runs, strict=True):
        print_row(
            rows[0]["scheme"], *(f"{r['sgcs']:.2f} ({r['mean_feedback_bits']:.0f})" for r in rows)
        )


def speed():
    """Search, bits and precoder, against each receiver on slots that decode at once."""
    schemes = [f"etype2:combination={number}" for number in (2, 6)]
    setup = resolve(
        cp.Scenario(
            ports=32,
            panel_rows=2,
            resource_blocks=52,
            subband_rbs=4,
            streams=2,
            schemes=schemes,
            batch_size=30,
        )
    )
    stages, size, no = setup.stages, setup.batch_size, tf.constant(10**-0.3)
    drawer, draw = shared(SlotDrawer, stages.channel)
    transmitter, transmit = shared(Transmitter, stages.judge.block)
    (slots,) = draw(size, drawer.tables(setup.values.motion))
    known = Sounding(stages.measure)(slots.measured, slots.key, no, Request(), None)
    sent, judge = transmit(size, slots.key), CompiledJudge(stages.judge)
    prepared, ranks = judge.prepare([slots], 0), np.full((size, 1), 2)
    sionnas = tf.function(Receiver(stages.judge.grid, transmitter).__call__, jit_compile=True)

    def compiled(w):
        schedule = Schedule({2: w}, ranks, ranks, w, None)
        return judge(prepared, schedule, float(no), np.arange(size), {})

    def measure(scheme):
        report = tf.function(Reporter(setup.feedbacks[scheme][0], False).__call__, autograph=False)
        for _ in range(3):
            w, _, search = timed(lambda: report(known, no, 0.0, slots.key).used.numpy())
            found, _, numba = timed(lambda w=w: compiled(w))
            sionna = timed(lambda w=w: sionnas(slots.actual, sent, w, no).numpy(), 1)[2]
            ratios = (f"{search / x:.2f}" for x in (sionna, numba))
            print_row(
                scheme,
                f"{1e3 * search / size:.2f}",
                *ratios,
                f"{(found['bit_errors'] > 0).mean():.0%}",
            )

    print_row("Scheme", "ms a report", "Over Sionna's receiver", "Over Numba's on one core", "BLER")
    for scheme in setup.schemes:
        measure(scheme)


for part in sys.argv[1:] or ("limits", "sgcs", "speed"):
    {"limits": limits, "sgcs": sgcs, "speed": speed}[part]()
