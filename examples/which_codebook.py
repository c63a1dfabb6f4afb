"""Writes the page "Which codebook when" and its plots. It resumes from results/which-codebook.

Usage: which_codebook.py PAGE.md [--quick]
"""

import functools
import pathlib
import sys

import numpy as np
from matplotlib.figure import Figure

import sionna_cp as cp

PAGE = pathlib.Path(sys.argv[1])
#: Each panel's options, and the bit budgets of the schemes below. `few` and `many` are just under
#: the mean bits of eType-II's combinations 1 and 4.
PANELS = {
    8: ({"ports": 8}, {"beam": 6, "two": 26, "few": 57, "many": 156, "few2": 109, "many2": 304}),
    32: (
        {"ports": 32, "panel_rows": 2},
        {"beam": 10, "two": 32, "few": 63, "many": 168, "few2": 115, "many2": 318},
    ),
}
#: The CP schemes for an array with unknown phases, by the number of ports.
BLIND = {
    8: "cp:k=2 cp:k=3 cp:k=4 trellis:bits=11 trellis:bits=14 sum:bits=11 sum:bits=14",
    32: "trellis:bits=31 trellis:bits=52 trellis:bits=62 sum:bits=52",
}
ETYPE2, QPSK = "etype2:combination=4", "psk:m=4,width=1024"
NR = f"type1 etype2:combination=1 {ETYPE2}"
BAND = {"resource_blocks": 52, "subband_rbs": 4, "estimator": "wiener", "snr_db": [10]}
SLOW = {"report_period": 10, "report_ageing": True}
USERS = {"users": 4, "regularization": "best", "snr_db": [20], "slots": 128}
ONE_STREAM = NR + " sum sum:bits={few} sum:bits={many} mrt"
WIDEBAND = "type1 type2:beams=2 cp:bits={beam} tracking:bits={beam} sum:bits={two} mrt"
#: Each setting's options and schemes.
SETTINGS = {
    "One stream": (BAND, ONE_STREAM),
    "Two streams": (BAND | {"streams": 2}, NR + " sum sum:bits={few2} sum:bits={many2} mrt"),
    "Four users": (BAND | USERS, ONE_STREAM),
    "slow": (BAND | SLOW, "type1 sum sum:tracking=true"),
    "limited": (
        BAND | {"power_limit": "phase"},
        NR + " sum:bits={many} sum:bits={many},equal_gain=true",
    ),
    "weak": (BAND | {"snr_db": [-15]}, ONE_STREAM),
    "wrong bits": (BAND | {"feedback_ber": 0.05}, "type1 sum"),
    "Calibrated": (SLOW | {"slots": 512}, WIDEBAND),
    "Uncalibrated": (
        SLOW | {"slots": 512, "uncalibrated": True},
        f"type1 psk:m=2,width=1024 {QPSK} {{blind}} tracking:bits={{beam}} mrt",
    ),
}
#: Each situation's setting and bit budget, which is a rival's mean bits or a number for each panel.
SITUATIONS = {
    "**Subbands**, at Type-I's bits": ("One stream", "type1"),
    "Subbands, at eType-II's bits": ("One stream", ETYPE2),
    "**Two streams**, at Type-I's bits": ("Two streams", "type1"),
    "Two streams, at eType-II's bits": ("Two streams", ETYPE2),
    "**Four users**, at Type-I's bits": ("Four users", "type1"),
    "Four users, at eType-II's bits": ("Four users", ETYPE2),
    "A slow user, at Type-I's bits": ("slow", "type1"),
    "Each amplifier at its limit": ("limited", ETYPE2),
    "A CSI-RS at an SNR of -15 dB": ("weak", ETYPE2),
    "5% feedback bit errors": ("wrong bits", "type1"),
    "**Wideband**, at Type-I's bits": ("Calibrated", "type1"),
    "Wideband, at Type-I's bits, a slow user": ("Calibrated", "type1"),
    "Wideband, at Type-II's bits": ("Calibrated", "type2:beams=2"),
    "**Uncalibrated**, at QPSK's bits": ("Uncalibrated", QPSK),
    "Uncalibrated, with bits for BPSK but not QPSK": ("Uncalibrated", {8: 11, 32: 52}),
    "Uncalibrated, at Type-I's bits, a slow user": ("Uncalibrated", "type1"),
}
ADAPTED = BAND | {"study": "compare", "link_adaptation": True, "snr_db": [-5, 0, 5, 10]}
SETTINGS["adapted"] = (
    ADAPTED | {"outer_loop": True},  # Without it, one fixed margin would serve all schemes.
    "type1 sum etype2:combination=1 sum:bits={few} mrt",
)
PLOTS = {
    "networks": ["One stream", "Two streams", "Four users"],
    "wideband": ["Calibrated", "Uncalibrated"],
}
COMMON = {"study": "gain", "channel": "uma", "slots": 256}
if "--quick" in sys.argv:
    PANELS, COMMON = {8: PANELS[8]}, COMMON | {"channel": "rayleigh"}
    SETTINGS = {
        "Flat": ({}, "type1 cp:k=2 mrt"),
        "adapted": (ADAPTED | {"resource_blocks": 24, "streams": 1, "slots": 16}, "type1 mrt"),
    }
    SITUATIONS = {"Type-I's bits": ("Flat", "type1"), "One more": ("Flat", {8: 7})}
    PLOTS = {"networks": ["Flat"]}

#: Each curve's name, colour and marker, by the start of its schemes' names.
LOOKS = {
    "type1": ("Type-I", "#000000", "*"),
    "type2": ("Type-II", "#0072B2", "s"),
    "etype2": ("eType-II", "#0072B2", "D"),
    "psk": ("PSK", "#777777", "x"),
    "cp:bits": ("Panel CP", "#E69F00", "o"),
    "cp:k": ("The paper's code", "#CC79A7", "P"),
    "trellis": ("Trellis CP", "#56B4E9", "v"),
    "tracking": ("Tracking CP", "#009E73", "^"),
    "sum": ("Sum of CP", "#D55E00", "h"),
    "mrt": ("Unquantised (MRT)", "#000000", ""),
}
#: The unit of each measure's lead, and the lead that still counts as a tie.
UNITS = {"gain_db": (" dB", 0.1), "sum_rate": ("%", 1)}

TEXT = """# Which codebook when

Three kinds of character-polynomial (CP) codebook are worth remembering.

| Kind | Scheme | Use it for |
|---|---|---|
| [Trellis CP](any-array.md) | `trellis:bits=62` | An array of unknown geometry or phases |
| [The panel code](panel.md) | `cp:bits=6` | One wideband, constant-envelope beam, at any budget |
| [A sum](sums.md) | `sum` | Subbands, several streams or several users |

For each situation, the table gives the budget in mean feedback bits, and the best scheme within it.
The lead is over the best scheme of the other side, where CP is one side, and 5G's codebooks and
phase-shift keying (PSK) are the other. It is in gain (dB) for one stream, and otherwise in rate
(%). A lead within 0.1 dB or 1% is a tie.

| Your situation | Bits | Best on 8 ports | Lead | Bits | Best on 32 ports | Lead |
|---|---:|---|---:|---:|---|---:|
{table}

**5G wins where the reference signals (CSI-RS) or the feedback are very noisy,** because finer
reports follow the noise. [Further extensions](extensions.md) describes `tracking`, and
[the near field](near-field.md) has a code of its own.

![Lead over Type-I against bits, with subbands](which-networks.png)

![Lead over Type-I against bits, with one wideband report](which-wideband.png)

The last figure has [link adaptation](link.md#link-adaptation) on 8 ports with subbands, with one or
two streams, the outer loop, and predicted block errors.

![Throughput against SNR](which-throughput.png)

## The setting

The channel is 3GPP's urban macrocell (UMa). Users have 2 receive antennas, move at 3 km/h, and are
anywhere in a 120-degree sector. The 32 ports are in 2 rows. The bars are 95% confidence intervals.

- The first ten rows have 52 resource blocks in 13 subbands, and 256 channel draws. The CSI-RS has a
  signal-to-noise ratio (SNR) of 10 dB, and passes through the [Wiener filter](link.md#estimators).
- Four users have an SNR of 20 dB, 512 draws, and [each scheme's best regularisation](users.md).
- The wideband and uncalibrated rows have one report on a known channel, and 512 draws.
- In those rows, and for a slow user, a report comes every 10 slots, and [ages](link.md#a-slot)
  until the next.
- The bits of enhanced Type-II (eType-II) are those of its combination 4, and the amplifiers'
  [limit](link.md#power-limits) is `phase`.

`python examples/which_codebook.py docs/which-codebook.md` writes this page, in about 10 minutes on
2 cores. It resumes where it was stopped.
"""


@functools.cache
def run(setting, ports):
    print(f"{setting}, {ports} ports", flush=True)
    (options, schemes), (panel, names) = SETTINGS[setting], PANELS[ports]
    schemes = schemes.format(**names, blind=BLIND[ports]).split()
    scenario = cp.Scenario(schemes=schemes, **COMMON | panel | options)
    # Settings that differ only in their SNR would otherwise be one run.
    result = cp.run(scenario, f"results/which-codebook/{setting.replace(' ', '-')}-{{id}}")
    doubts.extend(result.warnings())
    return result


def measure_of(result):
    """Gain ignores interference, and so can judge only a single stream."""
    return "gain_db" if result.scenario.streams * result.scenario.users == 1 else "sum_rate"


def choice(words, ports):
    """Return a situation's cells for one panel: the budget, the best scheme and its lead."""
    setting, budget = SITUATIONS[words]
    result = run(setting, ports)
    rows, measure = {row["scheme"]: row for row in result.rows()}, measure_of(result)
    most = rows[budget]["mean_feedback_bits"] if isinstance(budget, str) else budget[ports]
    fitting = [
        row
        for name, row in rows.items()
        if row["feedback_bits"] and row["mean_feedback_bits"] <= most
        if "slow" in words or "tracking" not in name
    ]
    fitting.sort(key=lambda row: row[measure])
    sides = {row["scheme"].startswith(("type", "etype", "psk")): row for row in fitting}
    best, *others = sorted(sides.values(), key=lambda row: -row[measure])

    def cells(rows, lead):
        names = " or ".join(f"`{row['scheme'].partition(',width')[0]}`" for row in rows)
        return f"{most:.0f} | {names} | {lead}"

    if not others:
        return cells([best], "")
    ours, theirs, (unit, tie) = best[measure], others[0][measure], UNITS[measure]
    lead = ours - theirs if measure == "gain_db" else 100 * (ours / theirs - 1)
    if lead <= tie:
        return cells([sides[True], sides[False]], "tie")
    return cells([best], f"{lead:.{2 if measure == 'gain_db' else 0}f}{unit}")


def leads_of(result, measure):
    """Map each scheme to its leads over Type-I at each SNR, [value, low, high] each."""
    leads = {"type1": [[0, 0, 0]] * len(result.scenario.snr_points)}
    for x in result.differences():
        if x["measure"] == measure:
            leads.setdefault(x["scheme"], []).append([x["value"], x["low"], x["high"]])
    return leads


def draw(axes, x, leads, look, **more):
    (label, colour, marker), (value, *ends) = look, np.transpose(leads)
    size, line = 10 if marker == "*" else 5, "-" if marker else "--"
    style = {"label": label, "color": colour, "marker": marker, "ms": size, "ls": line} | more
    axes.errorbar(x, value, abs(ends - value), capsize=2 * np.any(ends - value), **style)


def draw_against_bits(axes, setting, ports):
    result = run(setting, ports)
    measure = measure_of(result)
    bits = {row["scheme"]: row["mean_feedback_bits"] for row in result.rows()}
    leads = leads_of(result, measure)
    for start, look in LOOKS.items():
        names = [name for name in leads if name.startswith(start)]
        if names and not look[2]:
            axes.axhline(leads[names[0]][0][0], label=look[0], color=look[1], ls="--", lw=1)
        elif names:
            draw(axes, [bits[x] for x in names], [leads[x][0] for x in names], look)
    unit = "gain (dB)" if measure == "gain_db" else "rate (bit/s/Hz)"
    axes.set(title=f"{setting}, {ports} ports", xlabel="Mean feedback bits")
    axes.set(ylabel=f"Lead over Type-I in {unit}", xlim=(0, None))


def draw_throughput(absolute, relative):
    result = run("adapted", 8)
    snrs, rows = result.scenario.snr_db, result.rows()
    for scheme, leads in leads_of(result, "throughput_mbps").items():
        look = next(look for start, look in LOOKS.items() if scheme.startswith(start))
        own = [row for row in rows if row["scheme"] == scheme]
        label = f"{look[0]}, up to {own[0]['feedback_bits']} bits" if look[2] else look[0]
        more = {"label": label} | ({"ls": ":", "fillstyle": "none"} if scheme == "sum" else {})
        draw(absolute, snrs, [[row["throughput_mbps"]] * 3 for row in own], look, **more)
        draw(relative, snrs, leads, look, **more)
    absolute.set(xlabel="SNR (dB)", ylabel="Throughput (Mbit/s)")
    relative.set(xlabel="SNR (dB)", ylabel="Lead over Type-I (Mbit/s)")


def new_figure(rows, columns):
    figure = Figure(figsize=(10, 3.2 * rows + 0.8), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure, name):
    entries = {}
    for axes in figure.axes:
        axes.grid(alpha=0.4)
        entries |= dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=4)
    figure.savefig(PAGE.with_name(f"which-{name}.png"), dpi=100)


doubts = []
figure, grid = new_figure(1, 2)
draw_throughput(*grid[0])
save(figure, "throughput")
for name, settings in PLOTS.items():
    figure, grid = new_figure(len(PANELS), len(settings))
    for ports, row in zip(PANELS, grid, strict=True):
        for setting, axes in zip(settings, row, strict=True):
            draw_against_bits(axes, setting, ports)
    save(figure, name)
table = [f"| {x} | {' | '.join(choice(x, ports) for ports in PANELS)} |" for x in SITUATIONS]
if doubts:
    sys.exit("\n".join(["The page is not written, as its runs have warnings:", *doubts]))
PAGE.write_text(TEXT.format(table="\n".join(table)))
