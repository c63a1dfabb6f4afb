"""The figures of `compare` and `gain`."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from sionna_cp.results.display.drawing import finish, new_figure, style
from sionna_cp.results.display.summary import by_scheme, describe, describe_bits, mean_bits
from sionna_cp.results.record import Record
from sionna_cp.results.statistics import cautions
from sionna_cp.results.statistics.rows import Row, columns_of, rows_of
from sionna_cp.schemes.scheme import Scheme

# An interval without a lower end is drawn this far down, which is beyond any plot.
_FAR_DB = 300
# Each column that can be plotted has the name of its figure and the label of its axis.
_AXES = {
    "gain_db": ("gain", "Beamforming gain (dB)"),
    "sum_rate": ("sum-rate", "Sum rate (bit/s/Hz)"),
    "ber": ("ber", "Bit error rate"),
    "bler": ("bler", "Block error rate"),
    "throughput_mbps": ("throughput", "Throughput (Mbit/s)"),
    "mean_streams": ("rank", "Mean number of streams"),
    "mean_served": ("served", "Mean number of users served"),
    "mean_transmissions": ("transmissions", "Mean transmissions per block"),
}


def study_figures(record: Record) -> dict[str, Figure]:
    """Return the figures of a study by name. Bars and bands are 95% confidence intervals."""
    scenario, inexact = record.scenario, cautions.inexact(record)
    names = {scheme.text: _names(scheme, inexact.get(scheme.text)) for scheme in record.schemes}
    curves = by_scheme([{**row, **names[row["scheme"]]} for row in rows_of(record)])
    title = scenario.title or describe(scenario)
    columns = columns_of(record)
    if "bler" not in columns:  # A gain study sends no data, and is plotted against feedback bits.
        if scenario.streams != 1 and not scenario.title:
            title += ", interference between streams ignored"
        snrs = scenario.snr_points
        last = [row for curve in curves for row in curve if row["snr_db"] == snrs[-1]]
        suffix = "" if snrs[-1] is None else f", SNR {snrs[-1]:g} dB"
        figures = {}
        for column in ("sum_rate", "gain_db") if "mean_served" in columns else ("gain_db",):
            figures[_AXES[column][0]] = _against_bits(last, column, title + suffix)
            if len(snrs) > 1:
                figures[f"{_AXES[column][0]}-snr"] = _against_snr(curves, column, title)
        return figures
    skipped = {
        "mean_served": scenario.pairing != "greedy",
        "ber": not scenario.decodes,
        "mean_streams": not scenario.link_adaptation,
    }
    return {
        name: _against_snr(curves, column, title)
        for column, (name, _) in _AXES.items()
        if column in columns and not skipped.get(column)
    }


def _names(scheme: Scheme, certified: float | None) -> Row:
    """Return a scheme's `label`, and the name of its `line` in the plot against feedback bits."""
    label, line = map(scheme.label_without, (scheme.traits.unlabelled, scheme.traits.sizes))
    if certified is not None:
        label = line = f"{label}, not exact: {cautions.percent(certified)} certified"
    return {"label": label, "line": line}


def _legend_entry(curve: Sequence[Row]) -> str:
    return f"{curve[0]['label']} ({describe_bits(curve, ' bits')})"


def _with_bars(axes: Axes, rows: Sequence[Row], x: str, y: str, **look: Any) -> Line2D:
    (line,) = axes.plot([row[x] for row in rows], [row[y] for row in rows], **look)
    with_interval = [row for row in rows if row.get(f"{y}_low") is not None]
    where, low, high = (
        [row[name] for row in with_interval] for name in (x, f"{y}_low", f"{y}_high")
    )
    bar = {"color": look["color"], "linewidth": 0.9}
    axes.vlines(where, low, high, **bar)
    for row in (
        row for row in rows if row not in with_interval and row.get(f"{y}_high") is not None
    ):
        axes.vlines(row[x], row[y], row[f"{y}_high"], **bar)
        # In decibels, an interval that reaches 0 has no lower end, so its bar leaves the plot.
        axes.add_artist(Line2D([row[x]] * 2, [row[y], row[y] - _FAR_DB], **bar))
    return line


def _draw_band(axes: Axes, row: Row, column: str, color: str) -> None:
    shade: dict[str, Any] = {"color": color, "alpha": 0.15, "linewidth": 0}
    value, low, high = (row[column + end] for end in ("", "_low", "_high"))
    if high is not None:
        axes.axhspan(value if low is None else low, high, **shade)
    if high is not None and low is None:
        across = axes.get_yaxis_transform()
        axes.add_artist(Rectangle((0, value), 1, -_FAR_DB, transform=across, **shade))


def _against_snr(curves: list[list[Row]], column: str, title: str) -> Figure:
    figure, (axes,) = new_figure()
    is_rate = column in ("ber", "bler")
    handles, has_upper_limits = [], False
    for i, curve in enumerate(curves):
        look = {**style(i), "linestyle": "--" if curve[0]["feedback_bits"] is None else "-"}
        # A gap breaks the line, so that no rate is drawn through a point without errors.
        shown = [
            {"snr_db": row["snr_db"], column: float("nan")}
            if row[column] is None or (is_rate and row[column] == 0)
            else row
            for row in curve
        ]
        label = _legend_entry(curve)
        handles.append(_with_bars(axes, shown, "snr_db", column, label=label, **look))
        for row in (row for row in curve if column == "bler" and row["bler"] == 0):
            has_upper_limits = True
            # Schemes often share an upper limit, so their triangles differ in size.
            nested = {"color": look["color"], "fillstyle": "none", "markersize": 4 + 3 * (i % 5)}
            axes.plot(row["snr_db"], row["bler_high"], "v", **nested)
    if is_rate:
        rates = [row[column] for curve in curves for row in curve if row[column]]
        rates += [row["bler_high"] for curve in curves for row in curve if has_upper_limits]
        axes.set_ylim(min(rates, default=1e-3) / 3, 1.3 if column == "bler" else 0.7)
        axes.set_yscale("log")
        if not rates:
            axes.text(0.5, 0.5, "No errors were seen", ha="center", transform=axes.transAxes)
    if has_upper_limits:
        mark = {"marker": "v", "linestyle": "", "fillstyle": "none", "color": "#555555"}
        handles.append(Line2D([], [], label="No errors: 95% upper limit", **mark))  # type: ignore[arg-type]
    is_residual = is_rate and any("first_bler" in curve[0] for curve in curves)
    finish(axes, title, "SNR (dB)", _AXES[column][1] + " after HARQ" * is_residual, handles)
    return figure


def _against_bits(rows: Sequence[Row], column: str, title: str) -> Figure:
    figure, (axes,) = new_figure()
    lines: dict[str, list[Row]] = {}
    for row in (row for row in rows if row[column] is not None):
        lines.setdefault(row["line"], []).append(row)
    handles = []
    for i, (name, line) in enumerate(lines.items()):
        look, first = style(i), line[0]
        if first["feedback_bits"] is None:
            look |= {"marker": "", "linestyle": "--", "label": _legend_entry([first])}
            handles.append(axes.axhline(first[column], **look))
            _draw_band(axes, first, column, look["color"])
            continue
        line = sorted(({**row, "x": mean_bits([row])} for row in line), key=lambda row: row["x"])
        sizes = [f"{row['x']:.0f}" for row in line]
        bits = ", ".join(sizes) if len(sizes) <= 5 else f"{sizes[0]} to {sizes[-1]}"
        if len(line) == 1:  # A large hollow marker stays visible on top of another line.
            look |= {"markersize": 8, "fillstyle": "none", "zorder": 3}
        label = f"{name} ({bits} bits)" if len(line) > 1 else _legend_entry([first])
        handles.append(_with_bars(axes, line, "x", column, label=label, **look))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    varies = any(row["mean_feedback_bits"] != row["feedback_bits"] for row in rows)
    finish(axes, title, "Feedback bits per report" + " (mean)" * varies, _AXES[column][1], handles)
    return figure
