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
NEAR = {"channel": "near-field", "polarization": "single", "rx": 1, "carrier_ghz": 30}
#: Each array's options.
ARRAYS = {
    8: {"ports": 8},
    32: {"ports": 32, "panel_rows": 2},
    256: {"ports": 256, "sector_deg": 120, "k_factor_db": 10, "resource_blocks": 1} | NEAR,
}
PANELS = (8, 32)
#: The bit budgets of the schemes below. `few` and `many` are just under the mean bits of eType-II's
#: combinations 1 and 4, and `doppler` under those of the Doppler codebook's combination 2.
BITS = {
    8: {"beam": 6, "two": 26, "few": 57, "many": 156, "few2": 109, "many2": 304, "doppler": 156},
    32: {"beam": 10, "two": 32, "few": 63, "many": 168, "few2": 115, "many2": 318, "doppler": 162},
}
#: The CP schemes for an array with unknown phases, by the number of ports.
BLIND = {
    8: "cp:k=2 cp:k=3 cp:k=4 trellis:bits=11 trellis:bits=14 sum:bits=11 sum:bits=14",
    32: "trellis:bits=31 trellis:bits=52 trellis:bits=62 sum:bits=52",
}
ETYPE2, DOPPLER, QPSK = "etype2:combination=4", "doppler:combination=2", "psk:m=4,width=1024"
NR = f"type1 etype2:combination=1 {ETYPE2}"
BAND = {"resource_blocks": 52, "subband_rbs": 4, "estimator": "wiener", "snr_db": [10]}
SLOW = {"report_period": 10, "report_ageing": True}
USERS = {"users": 4, "regularization": "best", "snr_db": [20], "slots": 128}
# Without the outer loop, one fixed margin would serve all schemes.
ADAPTED = BAND | {"study": "compare", "link_adaptation": True, "outer_loop": True}
CELL = {"users": 4, "regularization": "best", "feedback_delay": 4, "slots": 512}
MOVING = {"speed_kmh": 30, "feedback_delay": 3, "report_period": 20, "report_ageing": True}
ONE_STREAM = NR + " sum sum:bits={few} sum:bits={many} mrt"
WIDEBAND = "type1 type2:beams=2 cp:bits={beam} tracking:bits={beam} sum:bits={two} mrt"
#: Each setting's options and schemes.
SETTINGS = {
    "One stream": (BAND, ONE_STREAM),
    "Two streams": (BAND | {"streams": 2}, NR + " sum sum:bits={few2} sum:bits={many2} mrt"),
    "Four users": (BAND | USERS, ONE_STREAM),
    # Coarse reports often do best with one user at rank 2. Fine ones do best with several users at
    # rank 1, which also halves eType-II's bits.
    "coarse cell": (ADAPTED | CELL | {"streams": 2}, "type1 sum"),
    "cell": (ADAPTED | CELL | {"streams": 1}, f"type1 {ETYPE2} sum sum:bits={{many}}"),
    "moving": (
        BAND | MOVING | {"csi_prediction": "wiener", "report_history": 1},
        f"type1 {ETYPE2} {DOPPLER} sum sum:bits={{doppler}},intervals=4",
    ),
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
    "near": (
        {"distance_m": [3, 30], "slots": 1024},
        "dft:oversampling=16 polar:bits=12 polar:bits=12,centred=true chirp:bits=12",
    ),
    "nearer": (
        {"distance_m": [3, 6], "slots": 1024},
        "dft:oversampling=16 polar:bits=12 polar:bits=12,centred=true chirp:bits=12",
    ),
    "adapted": (
        ADAPTED | {"snr_db": [-5, 0, 5, 10]},
        "type1 sum etype2:combination=1 sum:bits={few} mrt",
    ),
}
#: Each situation's setting and bit budget, which is a rival's mean bits or a number for each panel.
USUAL = {
    "**Subbands**, at Type-I's bits": ("One stream", "type1"),
    "Subbands, at eType-II's bits": ("One stream", ETYPE2),
    "**Two streams**, at Type-I's bits": ("Two streams", "type1"),
    "Two streams, at eType-II's bits": ("Two streams", ETYPE2),
    "**Four users' sum rate**, at Type-I's bits": ("Four users", "type1"),
    "Four users' sum rate, at eType-II's bits": ("Four users", ETYPE2),
    "**Four users' throughput**, at Type-I's bits": ("coarse cell", {8: 30, 32: 34}),
    "Four users' throughput, at eType-II's bits": ("cell", ETYPE2),
    "**A user at 30 km/h**, at Type-I's bits": ("moving", "type1"),
    "A user at 30 km/h, at the Doppler codebook's bits": ("moving", DOPPLER),
    "**Wideband**, at Type-I's bits": ("Calibrated", "type1"),
    "Wideband, at Type-II's bits": ("Calibrated", "type2:beams=2"),
    "**Uncalibrated**, at QPSK's bits": ("Uncalibrated", QPSK),
    "Uncalibrated, with bits for BPSK but not QPSK": ("Uncalibrated", {8: 11, 32: 52}),
}
SPECIAL = {
    "A CSI-RS at an SNR of -15 dB": ("weak", ETYPE2),
    "5% feedback bit errors": ("wrong bits", "type1"),
    "Each amplifier at its limit": ("limited", ETYPE2),
    "A slow user, with subbands": ("slow", "type1"),
    "A slow user, wideband": ("Calibrated", "type1"),
    "A slow user, uncalibrated": ("Uncalibrated", "type1"),
}
NEAR_FIELD = {"3 to 30 m": ("near", "chirp:bits=12"), "3 to 6 m": ("nearer", "chirp:bits=12")}
PLOTS = {
    "networks": ["One stream", "Two streams", "Four users"],
    "wideband": ["Calibrated", "Uncalibrated"],
}
COMMON = {"study": "gain", "channel": "uma", "slots": 256}
if "--quick" in sys.argv:
    PANELS, COMMON = (8,), COMMON | {"channel": "rayleigh"}
    small = {"resource_blocks": 24, "streams": 1, "slots": 16, "outer_loop": False}
    SETTINGS = {
        "Flat": ({}, "type1 cp:k=2 mrt"),
        "adapted": (SETTINGS["adapted"][0] | small, "type1 mrt"),
    }
    USUAL = {"Type-I's bits": ("Flat", "type1"), "One more": ("Flat", {8: 7})}
    SPECIAL = NEAR_FIELD = {}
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
#: The starts of the names of the schemes that are not CP.
RIVALS = ("type", "etype", "doppler", "psk", "dft", "polar")

TEXT = """# Which codebook when

Three kinds of character-polynomial (CP) codebook are worth remembering.

| Kind | Scheme | Use it for |
|---|---|---|
| [A sum](sums.md) | `sum` | Subbands, several streams, several users or moving users |
| [The panel code](panel.md) | `cp:bits=6` | One constant-envelope beam on a calibrated panel |
| [Trellis CP](any-array.md) | `trellis:bits=62` | An array of unknown geometry or phases |

For each situation, the tables give the budget in mean feedback bits, and the best scheme within it.
The lead is over the best scheme of the other side. CP is one side, and the other has 5G's
codebooks, such as enhanced Type-II (eType-II), and binary and quadrature phase-shift keying (BPSK
and QPSK). The lead is in gain (dB) for one stream, and otherwise in rate or throughput (%). It is a
tie if it is within 0.1 dB or 1% before rounding, or if its 95% confidence interval includes 0.

| Your situation | Bits | Best on 8 ports | Lead | Bits | Best on 32 ports | Lead |
|---|---:|---|---:|---:|---|---:|
{usual}

**Two of these rows are not at equal bits.** In the last, trellis CP fills a budget of which BPSK
can use only 7 or 31 bits. The other is the four users' throughput at Type-I's bits. That budget is
Type-I's largest report. On 32 ports, Type-I does best with one user at rank 2, and so spends only
23 of its bits. On [a narrower band](users.md#throughput-against-overhead), it ties with the sum.

![Lead over Type-I against bits, with subbands](which-networks.png)

![Lead over Type-I against bits, with one wideband report](which-wideband.png)

The next figure has the throughput against the signal-to-noise ratio (SNR), for one user on 8 ports
with subbands. It uses [link adaptation](link.md#link-adaptation) with one or two streams, the outer
loop, and predicted block errors.

![Throughput against SNR](which-throughput.png)

## Special cases

**5G wins where the channel state information reference signal (CSI-RS) or the feedback is very
noisy.** Finer reports follow the noise of a CSI-RS, and a feedback bit error spoils all subbands of
a sum. A slow user gains by [tracking](extensions.md#tracking), which reports only the change since
the last report.

| Your situation | Bits | Best on 8 ports | Lead | Bits | Best on 32 ports | Lead |
|---|---:|---|---:|---:|---|---:|
{special}

In [the near field](near-field.md) of a long array, chirp CP competes with the usual polar grid.
Both are far ahead of plain beams.

| The users' distance | Bits | Best on 256 ports | Lead |
|---|---:|---|---:|
{near_field}

## The setting

Except in the near field, the channel is 3GPP's urban macrocell (UMa). Users have 2 receive
antennas, move at 3 km/h, and are anywhere in a 120-degree sector. The 32 ports are in 2 rows. The
bars are 95% confidence intervals. [The page on sums](sums.md#against-5g) has slightly different
leads, as its users know their channels.

- The wideband and uncalibrated rows have wideband reports, a known channel and 512 draws.
- The other rows have 52 resource blocks in 13 subbands, and 256 channel draws. The CSI-RS has an
  SNR of 10 dB, and passes through the [Wiener filter](link.md#estimators).
- In the wideband and uncalibrated rows, and for a slow user, a report comes every 10 slots, and
  [ages](link.md#a-slot) until the next.
- [Four users](users.md) have each scheme's best regularisation. Their sum rate is for one stream
  each, at an SNR of 20 dB on 128 slots.
- Their throughput is at 10 dB on 512 slots, with link adaptation, the outer loop and reports that
  are 4 slots late. The rank is up to 2 within Type-I's largest report, and 1 at eType-II's bits.
  Its 95% intervals are several percent each way.
- The user at 30 km/h [predicts the channel](moving-users.md), and reports every 20 slots.
- The bits of eType-II are those of its combination 4, and those of the Doppler codebook are those
  of its combination 2. The amplifiers' [limit](link.md#power-limits) is `phase`.
- The near field has the setting of [its own page](near-field.md#gain), and 1,024 draws.

`python examples/which_codebook.py docs/which-codebook.md` writes this page, in up to 35 minutes on
2 cores. It resumes where it was stopped.
"""


@functools.cache
def run(setting, ports):
    print(f"{setting}, {ports} ports", flush=True)
    options, schemes = SETTINGS[setting]
    schemes = schemes.format(**BITS.get(ports, {}), blind=BLIND.get(ports)).split()
    scenario = cp.Scenario(schemes=schemes, **COMMON | ARRAYS[ports] | options)
    # Settings that differ only in their SNR would otherwise be one run.
    result = cp.run(scenario, f"results/which-codebook/{setting.replace(' ', '-')}-{{id}}")
    doubts.extend(result.warnings())
    return result


def measure_of(result):
    """Gain ignores interference, and so can judge only a single stream."""
    scenario = result.scenario
    if scenario.study == "compare":
        return "throughput_mbps"
    return "gain_db" if scenario.streams * scenario.users == 1 else "sum_rate"


def lead_of(result, best, second):
    """Return the lead of one row of a result over another as text, or None for a tie."""
    measure = measure_of(result)
    (lead,) = (
        x
        for x in result.differences(second["scheme"])
        if (x["scheme"], x["measure"]) == (best["scheme"], measure)
    )
    if lead["low"] <= 0:
        return None
    if measure == "gain_db":
        return f"{lead['value']:.2f} dB" if lead["value"] > 0.1 else None
    share = lead["value"] / second[measure]
    return f"{share:.0%}" if share > 0.01 else None


def choice(words, setting, budget, ports):
    """Return a situation's cells for one array: the budget, the best scheme and its lead."""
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
    sides = {row["scheme"].startswith(RIVALS): row for row in fitting}
    best, *others = sorted(sides.values(), key=lambda row: -row[measure])
    lead = lead_of(result, best, *others) if others else ""
    winners, lead = ([sides[True], sides[False]], "tie") if lead is None else ([best], lead)
    names = " or ".join(f"`{row['scheme'].partition(',width')[0]}`" for row in winners)
    return f"{most:.0f} | {names} | {lead}"


def table_of(situations, arrays):
    return "\n".join(
        f"| {words} | {' | '.join(choice(words, *situation, ports) for ports in arrays)} |"
        for words, situation in situations.items()
    )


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
tables = {
    "usual": table_of(USUAL, PANELS),
    "special": table_of(SPECIAL, PANELS),
    "near_field": table_of(NEAR_FIELD, [256]),
}
if doubts:
    sys.exit("\n".join(["The page is not written, as its runs have warnings:", *doubts]))
PAGE.write_text(TEXT.format(**tables))
