"""Writes the page "Which codebook when". Usage: which_codebook.py PAGE.md [--quick]"""

import pathlib
import sys

import sionna_cp as cp

SCHEMES = {
    "type1": "Type-I",
    "cp:k=2": "CP k=2",
    "psk:m=2": "BPSK",
    "refined:k=2,spread=0.35": "Refined CP",
    "cp:k=4": "CP k=4",
    "psk:m=4": "QPSK",
    "egt": "EGT",
}
CHANNELS = ["cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e", "rayleigh"]
CONDITIONS = {
    "Calibrated panel, ideal feedback": {},
    "Uncalibrated ports": {"uncalibrated": True},
    "Channel estimated at 0 dB SNR": {"snr_db": [0]},
    "Feedback 4 slots old at 30 km/h": {"feedback_delay": 4, "speed_kmh": 30},
    "1% of feedback bits wrong": {"feedback_ber": 0.01},
}
THROUGHPUT_CHANNELS = ["cdl-b", "cdl-d"]
TIE_DB = 0.05
if "--quick" in sys.argv:
    SCHEMES = {name: SCHEMES[name] for name in ("type1", "cp:k=2", "cp:k=4")}
    CHANNELS, THROUGHPUT_CHANNELS = ["rayleigh"], []
    CONDITIONS = dict(list(CONDITIONS.items())[:1])

INTRODUCTION = f"""# Which codebook when

`python examples/which_codebook.py docs/which-codebook.md` writes this page.

Every CDL here has its fixed angles, which favour Type-I and PSK, and CP has its default points.
[CP for a panel](panel.md) compares with users anywhere in the sector.

The link is a precoded OFDM downlink, not a conformant PDSCH ([the link](link.md)). The setting is
the default one: 8 ports in four cross-polarised columns, 2 receive antennas, 6 resource blocks,
one wideband report. Refined CP (k = 2, spread 0.35) is this project's extension, not the paper's.

Gains are means in dB over 4,096 channels that all schemes share, with 95% intervals of at most
{{margin:.2f}} dB each way. The best codebook of a row, and any within {TIE_DB} dB of it, is bold.
EGT needs unquantised feedback, so bit errors do not touch it.
"""


def name_of(channel):
    return channel.upper() if channel.startswith("cdl") else channel.title()


def table(corner, rows, lines):
    bits = [row["feedback_bits"] for row in rows]
    names = [f"{n}, {b} bits" if b else n for n, b in zip(SCHEMES.values(), bits, strict=True)]
    lines = [[corner, *names], ["---"] + ["---:"] * len(names), *lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def verdict(results, rival):
    """Say on which channels Type-I beats `rival`, and on which it loses."""
    sides = {"Type-I wins": [], f"{SCHEMES[rival]} wins": [], "They tie": []}
    for channel, rows in results.items():
        gains = {row["scheme"]: row["gain_db"] for row in rows}
        lead = gains["type1"] - gains[rival]
        side = 2 if abs(lead) <= TIE_DB else int(lead < 0)
        margin = "" if side == 2 else f" ({abs(lead):.2f} dB)"
        list(sides.values())[side].append(name_of(channel) + margin)
    found = " ".join(f"{side} on {', '.join(names)}." for side, names in sides.items() if names)
    return f"- Against {SCHEMES[rival]}: {found}"


def gain_section(title, results):
    lines = []
    for channel, rows in results.items():
        best = max(row["gain_db"] for row in rows if row["feedback_bits"])
        marks = ["**" * bool(r["feedback_bits"] and r["gain_db"] >= best - TIE_DB) for r in rows]
        cells = [f"{mark}{row['gain_db']:.2f}{mark}" for mark, row in zip(marks, rows, strict=True)]
        lines.append([name_of(channel), *cells])
    rivals = [name for name in SCHEMES if name.startswith(("cp", "refined"))]
    verdicts = "\n".join(verdict(results, rival) for rival in rivals)
    return f"## {title}\n\n{table('Gain (dB)', rows, lines)}\n\n{verdicts}\n"


def throughput_section(channel):
    snrs = [0, 10, 20]
    scenario = cp.Scenario(
        channel=channel, schemes=list(SCHEMES), link_adaptation=True, snr_db=snrs
    )
    rows, lines = cp.run(scenario.replace(slots=1024)).rows(), []
    for snr in snrs:
        at_snr = [row for row in rows if row["snr_db"] == snr]
        lines.append([f"SNR {snr} dB", *(f"{row['throughput_mbps']:.2f}" for row in at_snr)])
    margin = max(row["throughput_mbps_high"] - row["throughput_mbps"] for row in rows)
    return (
        f"## Throughput with link adaptation on {name_of(channel)}\n\n"
        "Predicted from tables, with estimated channels and one or two streams. The bits are "
        f"those of two streams.\nThe 95% intervals are at most {margin:.2f} Mbit/s each way.\n\n"
        f"{table('Mbit/s', at_snr, lines)}\n"
    )


sections, margin = [], 0.0
for title, options in CONDITIONS.items():
    results = {}
    for channel in CHANNELS:
        print(title, channel, flush=True)
        scenario = cp.Scenario(study="gain", channel=channel, schemes=list(SCHEMES), **options)
        results[channel] = rows = cp.run(scenario).rows()
        margin = max(margin, *(row["gain_db"] - row["gain_db_low"] for row in rows))
    sections.append(gain_section(title, results))
sections += map(throughput_section, THROUGHPUT_CHANNELS)
pathlib.Path(sys.argv[1]).write_text("\n".join([INTRODUCTION.format(margin=margin), *sections]))
