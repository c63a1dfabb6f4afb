"""Writes the page "Which codebook when" and its plots. It goes on from results/which-codebook.

Usage: which_codebook.py PAGE.md [--quick]
"""

import functools
import pathlib
import sys
import warnings
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import sionna_cp as cp

PAGE = pathlib.Path(sys.argv[1])
TIE_DB = 0.1
#: A line's colour and marker.
LOOKS = {
    "Type-I": ("#000000", "*"),
    "Type-II": ("#0072B2", "s"),
    "eType-II": ("#56B4E9", "D"),
    "PSK": ("#777777", "x"),
    "Panel CP": ("#D55E00", "o"),
    "Tracking CP": ("#009E73", "^"),
    "Refined CP": ("#CC79A7", "v"),
    "CP (8 ports), block CP (32)": ("#E69F00", "P"),
    "Sum of CP": ("#B00020", "h"),
    "Sum of CP, equal gain": ("#5E3C99", "<"),
}
NR = [["type1"], ["type2:beams=2", "type2:beams=4"], [f"etype2:combination={n}" for n in (1, 4, 6)]]
#: By ports, the schemes on each line of `LOOKS`.
LINES = {
    8: [
        *NR,
        ["psk:m=2", "psk:m=4"],
        ["cp:bits=6", "cp:bits=8", "cp:bits=13", "cp:bits=25"],
        ["tracking:bits=6", "tracking:bits=8"],
        ["refined:k=1", "refined:k=2"],
        ["cp:k=2", "cp:k=4"],
        [f"sum:bits={bits}" for bits in (14, 26, 52, 156)],
        [f"sum:bits={bits},equal_gain=true" for bits in (26, 156)],
    ],
    32: [
        *NR,
        ["psk:m=2,width=1024", "psk:m=4,width=1024"],  # As good as the default search, and faster.
        ["cp:bits=10", "cp:bits=13"],
        ["tracking:bits=10"],
        ["refined:k=1,block=8", "refined:k=2,block=8"],
        ["block:k=2", "block:k=3", "block:k=4"],
        [f"sum:bits={bits}" for bits in (20, 32, 63, 169)],
        [f"sum:bits={bits},equal_gain=true" for bits in (32, 169)],
    ],
}
WIDEBAND = {"slots": 512, "report_period": 10}
FOR_SUBBANDS = ("etype2", "sum:bits=156", "sum:bits=169")
#: A setting's options, and the schemes that it leaves out.
SETTINGS = {
    "calibrated": (WIDEBAND, FOR_SUBBANDS),
    "uncalibrated": ({**WIDEBAND, "uncalibrated": True}, FOR_SUBBANDS),
    "subbands": ({"slots": 256, "resource_blocks": 52, "subband_rbs": 4}, ("tracking", "psk:m=2")),
}
RATES = {"link_adaptation": True, "snr_db": [-5, 0, 5, 10], **WIDEBAND}
RATED = ["type1", "type2:beams=2", "psk:m=4", "cp:bits=6", "tracking:bits=6", "sum:bits=26", "egt"]


class Situation(NamedTuple):
    words: str
    #: The most bits, on 8 and on 32 ports.
    budgets: tuple[int, int]
    setting: str = "calibrated"
    limits: tuple[str, ...] = ("total",)
    slow: bool = False


SITUATIONS = [
    Situation("Type-I's bits", (6, 10)),
    Situation("Twice as many", (14, 20)),
    Situation("Type-II's bits", (27, 40)),
    Situation("The same, each amplifier at its limit", (27, 40), limits=("antenna", "phase")),
    Situation("Type-I's bits, a slow user", (6, 10), slow=True),
    Situation("Uncalibrated ports", (14, 66), "uncalibrated"),
    Situation("The same, Type-I's bits, a slow user", (6, 10), "uncalibrated", slow=True),
    Situation("13 subbands, Type-I's bits", (30, 34), "subbands"),
    Situation("13 subbands, eType-II's bits", (180, 180), "subbands"),
    Situation(
        "The same, each amplifier at its limit", (180, 180), "subbands", ("antenna", "phase")
    ),
]
CHANNEL = "uma"
if "--quick" in sys.argv:
    LINES = {8: [["type1"], ["type2:beams=2"], [], [], [], [], [], ["cp:k=2"], [], []]}
    SETTINGS, CHANNEL = {"calibrated": ({"slots": 256}, ())}, "rayleigh"
    SITUATIONS, RATED = SITUATIONS[:4], ["type1", "cp:k=2"]
    RATES = {"link_adaptation": True, "snr_db": [0], "slots": 16, "streams": 1}

TEXT = """# Which codebook when

The scheme with the most gain within a budget of bits, its mean bits, and its gain over Type-I in
dB. A rival and a CP scheme within {tie} dB stand together.

| Your situation | Budget (8, 32 ports) | On 8 ports | Gain | On 32 ports | Gain |
|---|---|---|---|---|---|
{table}

- **[Sums of CP codewords](sums.md) win** above Type-I's bits on a calibrated panel, most with
  subbands. On 8 ports and one wideband report, Type-II is level with them.
- **At Type-I's wideband bits** panel CP ties, and tracking wins for a slow user. Type-I beats panel
  CP with [two streams at equal bits](panel.md#two-streams).
- **With full power on every amplifier,** use `equal_gain`. Scaled down to fit, Type-II and plain
  sums fall far below Type-I. With their phases alone they come close to the equal-gain sums.
- **Without calibration** beams fail, panel CP among them, and wideband sums fall behind QPSK. Plain
  CP is then as good as QPSK, with finer steps of bits, and tracking learns the phases.
- **Several users at once, where Type-II gains most, are not studied.**

## Gain against bits

The channel is UMa with users anywhere in a 120-degree sector, at 3 km/h. There is one stream, and
2 receive antennas that know the channel. The 32 ports are in 2 rows. Tracking reports every 10
slots. All schemes share {wideband} draws, or {subbands} with subbands. On a calibrated panel, each
difference from Type-I is sure to {margin:.2f} dB or better (95%). On the right, solid lines have
the [limit](link.md#power-limits) `antenna`, and dotted ones `phase`.

![Gain on a calibrated panel](which-calibrated.png)

Each port with a random phase:

![Gain with uncalibrated ports](which-uncalibrated.png)

52 resource blocks in 13 subbands:

![Gain with subbands](which-subbands.png)

## Throughput

[Link adaptation](link.md#link-adaptation) on 8 calibrated ports, with estimated channels, one or
two streams, and predicted errors. The bars are 95% intervals. At low SNR, large codebooks follow
the noise of the sounding, which is not smoothed, and Type-I beats them.{warnings}

![Throughput](which-throughput.png)

`python examples/which_codebook.py docs/which-codebook.md` writes this page, in about 25 minutes on
2 cores. It goes on where it was stopped.
"""

# All runs of a setting keep its history of reports, and so share one compiled channel.
warnings.filterwarnings("ignore", "report_period = .* has no effect")


@functools.cache
def run(ports, schemes, **options):
    print(f"{ports} ports, {len(schemes)} schemes, {options}", flush=True)
    panel = {"ports": ports, "panel_rows": 2 if ports == 32 else 1}
    scenario = cp.Scenario(channel=CHANNEL, schemes=schemes, **panel, **options)
    return cp.run(scenario, "results/which-codebook/{id}")


def uneven_among(schemes):
    """A limit leaves all other schemes as they are."""
    return [x for x in schemes if ("type2" in x or "sum" in x) and "equal_gain" not in x]


def study(ports, setting, limit):
    options, unfit = SETTINGS[setting]
    schemes = [name for line in LINES[ports] for name in line if not name.startswith(unfit)]
    schemes = [*schemes, "egt"] if limit == "total" else uneven_among(schemes)
    return run(ports, tuple(schemes), study="gain", power_limit=limit, **options)


def gains(ports, setting, limit):
    """Map each scheme to its row. One seed gives every limit the same channels."""
    return {
        row["scheme"]: row | {"limit": each}
        for each in ("total", limit)
        for row in study(ports, setting, each).rows()
    }


def advise(situation, ports, budget):
    """Return two cells: the best of the rivals, or of the CP family, or both, and their gains."""
    fitting = [
        row
        for limit in situation.limits
        for name, row in gains(ports, situation.setting, limit).items()
        if name != "egt" and row["mean_feedback_bits"] <= budget
        if situation.slow or not name.startswith("tracking")
    ]
    fitting.sort(key=lambda row: row["gain_db"])
    best = {row["scheme"].startswith(("type", "etype", "psk")): row for row in fitting}.values()
    tied = [row for row in best if row["gain_db"] >= fitting[-1]["gain_db"] - TIE_DB]
    names = [
        f"`{row['scheme'].partition(',width')[0]}`{', phases only' * (row['limit'] == 'phase')} "
        f"({row['mean_feedback_bits']:.0f})"
        for row in tied
    ]
    base = gains(ports, situation.setting, "total")["type1"]["gain_db"]
    return f"{'<br>'.join(names)} | " + "<br>".join(f"{x['gain_db'] - base:+.2f}" for x in tied)


def table_row(situation):
    cells = [advise(situation, *pair) for pair in zip(LINES, situation.budgets, strict=False)]
    return f"| {situation.words} | {', '.join(map(str, situation.budgets))} | {' | '.join(cells)} |"


def look_of(scheme, ports, limit="total"):
    lines = zip(LOOKS.items(), LINES[ports], strict=True)
    label, (colour, marker) = next((x for x, line in lines if scheme in line), ("EGT", ("k", "")))
    look = {"label": label, "color": colour, "marker": marker, "ms": 10 if marker == "*" else 5}
    if limit == "phase":
        return look | {"label": f"{label}, phases only", "linestyle": ":", "fillstyle": "none"}
    return look | {"linestyle": "--", "linewidth": 0.8} if scheme == "egt" else look


def draw_gains(axes, ports, setting, limits):
    for limit in limits:
        rows = gains(ports, setting, limit)
        for line in LINES[ports]:
            shown = [rows[name] for name in line if name in rows]
            if shown and limit in (limits[0], shown[0]["limit"]):
                points = ([row[key] for row in shown] for key in ("mean_feedback_bits", "gain_db"))
                axes.plot(*points, **look_of(line[0], ports, limit))
    axes.axhline(rows["egt"]["gain_db"], **look_of("egt", ports))
    title = f"{ports} ports, {setting}, {'total' if limits[0] == 'total' else 'per-antenna'} limit"
    axes.set(title=title, xlabel="Mean feedback bits", ylabel="Gain (dB)")
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")


def draw_throughput(absolute, relative):
    """Return the runs' warnings."""
    uneven, options = uneven_among(RATED), RATES | {"snr_db": tuple(RATES["snr_db"])}
    results = {"total": run(8, tuple(RATED), **options)}
    if uneven:
        results["phase"] = run(8, ("type1", *uneven), power_limit="phase", **options)
    for limit, result in results.items():
        leads = [x for x in result.differences() if x["measure"] == "throughput_mbps"]
        for name in RATED if limit == "total" else uneven:
            rows, look = [x for x in result.rows() if x["scheme"] == name], look_of(name, 8, limit)
            if limit == "total" and name != "egt":
                look["label"] = f"{name}, up to {rows[0]['feedback_bits']} bits"
            absolute.plot(RATES["snr_db"], [row["throughput_mbps"] for row in rows], **look)
            if own := [(x["value"], x["low"], x["high"]) for x in leads if x["scheme"] == name]:
                value, *ends = np.transpose(own)
                look["label"] = None
                relative.errorbar(RATES["snr_db"], value, abs(ends - value), capsize=2, **look)
    relative.axhline(0, color="k")
    absolute.set(xlabel="SNR (dB)", ylabel="Throughput (Mbit/s)")
    relative.set(xlabel="SNR (dB)", ylabel="Lead over Type-I (Mbit/s)")
    return results["total"].warnings()


def new_figure(rows, **options):
    figure = Figure(figsize=(10, 3.4 * rows + 0.8), layout="constrained")
    return figure, figure.subplots(rows, 2, squeeze=False, **options)


def save(figure, name, columns):
    entries = {}
    for axes in figure.axes:
        axes.grid(alpha=0.4)
        entries |= dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
    figure.savefig(PAGE.with_name(f"which-{name}.png"), dpi=100)


for setting in SETTINGS:
    figure, grid = new_figure(len(LINES), sharey="row")
    for ports, (left, right) in zip(LINES, grid, strict=True):
        draw_gains(left, ports, setting, ["total"])
        draw_gains(right, ports, setting, ["antenna", "phase"])
    save(figure, setting, 4)
figure, grid = new_figure(1)
doubts = draw_throughput(*grid[0])
save(figure, "throughput", 3)

calibrated = [study(ports, x, "total") for ports in LINES for x in SETTINGS if x != "uncalibrated"]
page = TEXT.format(
    tie=TIE_DB,
    table="\n".join(map(table_row, SITUATIONS)),
    wideband=calibrated[0].scenario.slots,
    subbands=calibrated[-1].scenario.slots,
    margin=max(x["high"] - x["value"] for result in calibrated for x in result.differences()),
    warnings="".join(f"\n\n> {doubt}" for doubt in doubts),
)
PAGE.write_text(page)
