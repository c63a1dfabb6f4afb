"""What the Wiener filters give and cost. Usage: receiver.py [sounding | curves | rating | time]."""

import sys
import warnings

import numpy as np
from measure import print_row
from turns import ROOT, in_turns, ratios, server

import sionna_cp as cp

BAND = {"channel": "uma", "resource_blocks": 52, "subband_rbs": 4}
CDL = {"channel": "cdl-b", "sector_deg": 120, "resource_blocks": 24, "subband_rbs": 4}
OUT = "results/receiver/{id}"
RECEIVERS = [{"estimator": "ls"}, {"estimator": "wiener"}, {"perfect_csi": True}]
CURVES = {
    "UMa, QPSK": ({**BAND, "mcs": 2}, -10),
    "UMa, 16QAM": ({**BAND, "mcs": 7}, -3),
    "CDL-B, 64QAM, two streams": ({**CDL, "mcs": 12, "streams": 2}, 7),
    "CDL-B, 1,000 ns": ({**CDL, "mcs": 7, "delay_spread_ns": 1000}, -1),
    "CDL-B, 250 km/h": ({**CDL, "mcs": 7, "speed_kmh": 250}, -1),
}


def sounding():
    options = {"schemes": ["type1", "sum:bits=58", "mrt"], "snr_db": [-10, -5, 0], "slots": 512}
    swept = cp.sweep(cp.Scenario(study="gain", **BAND, **options), {"estimator": ["ls", "wiener"]})
    print_row("Estimator", "Scheme", "SNR (dB)", "Gain (dB)")
    for row in swept.rows():
        print_row(row["estimator"], row["scheme"], row["snr_db"], f"{row['gain_db']:.2f}")


def curves():
    print_row("SNR at 10% BLER (dB)", "Scheme", "ls", "wiener", "Perfect", "Gap closed")
    for name, (options, lowest) in CURVES.items():
        scenario = cp.Scenario(schemes=["type1", "mrt"], slots=192, **options)
        results = [
            cp.run(scenario.replace(snr_db=lowest + np.arange(*span, 0.5), **receiver), OUT)
            for receiver, span in zip(RECEIVERS, ((-1, 8), (-2, 5), (-3, 4)), strict=True)
        ]
        for scheme in scenario.schemes:
            snrs = np.array([result.snr_at_bler(scheme) for result in results], float)
            closed = (snrs[0] - snrs[1]) / (snrs[0] - snrs[2])
            print_row(name, scheme, *(f"{snr:.2f}" for snr in snrs), f"{closed:.0%}")


def rating():
    print_row("32 ports at 0 dB: BLER, and Mbit/s", "type1", "mrt")
    scenario = cp.Scenario(
        **BAND, ports=32, panel_rows=2, schemes=["type1", "mrt"], link_adaptation=True, snr_db=[0]
    )
    for options in (*RECEIVERS[:2], {"outer_loop": True}):
        rows = cp.run(scenario.replace(slots=256, **options)).rows()
        print_row(options, *(f"{x['bler']:.1%}, {x['throughput_mbps']:.1f}" for x in rows))


def time():
    print_row("Work", "wiener over ls, in each turn")
    link = {"schemes": ["type1"], "snr_db": [20], "slots": 256}
    with server(ROOT) as ask:
        for name, options in {
            "6 resource blocks": {**link, "snr_db": range(14, 22), "slots": 1024},
            "UMa, 52": {**link, **BAND},
            "Two streams, 8 SNRs": {**link, **BAND, "streams": 2, "snr_db": range(20, 28)},
            "Predicted": {**link, **BAND, "link_adaptation": True},
        }.items():
            options["snr_db"] = list(options["snr_db"])
            plain, filtered = in_turns(*((ask, options | x) for x in RECEIVERS[:2]))
            print_row(name, ratios(filtered, plain))


warnings.simplefilter("ignore")
for part in sys.argv[1:] or ("sounding", "curves", "rating", "time"):
    globals()[part]()
