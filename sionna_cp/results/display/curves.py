"""Drawing one column of some rows against another, with a curve for each scheme and setting."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from sionna_cp.results.display.drawing import label_axes, style
from sionna_cp.results.display.labels import axis_label, setting_text, value_text
from sionna_cp.results.display.summary import describe_bits
from sionna_cp.results.statistics.rows import Row

BITS = ("feedback_bits", "mean_feedback_bits")
_RATES = ("ber", "bler", "first_bler")
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (8, 3)))
_FILLS = ("full", "none", "left", "right", "top", "bottom")
_GREY = "#555555"
# An interval without a lower end is drawn this far down, which is beyond any plot.
_FAR_DB = 300
# A swept option whose values span this ratio gets a logarithmic axis.
_LOGARITHMIC_SPAN = 50


def draw_curves(
    axes: Axes, rows: Sequence[Row], y: str, x: str, varied: Sequence[str]
) -> list[Any]:
    """Draw `y` against `x`, and return the handles for a legend.

    Colours and markers tell the schemes apart. Dashes and marker fills tell apart the settings,
    which are the combinations of the `varied` columns that are not on the axis. Against feedback
    bits, schemes that differ only in their size form one curve.
    """
    on_axis = {x, "snr_db"} if x == "ebno_db" else {x}
    apart = [name for name in varied if name not in on_axis and len({r[name] for r in rows}) > 1]
    curves: dict[str, dict[str, list[Row]]] = {}
    for row in _with_positions(axes, rows, x, x in varied and x != "snr_db"):
        setting = ", ".join(setting_text(name, row[name]) for name in apart)
        name = row["line" if x in BITS else "scheme"]
        curves.setdefault(name, {}).setdefault(setting, []).append(row)
    settings = list(dict.fromkeys(setting for each in curves.values() for setting in each))

    # Curves that the axes already hold keep their colours to themselves.
    legend, handles = axes.get_legend(), []
    first = len(legend.get_texts()) if legend else 0
    unquantised = [name for name, each in curves.items() if _is_unquantised(*each.values())]
    for i, (name, each) in enumerate(curves.items(), first):
        entry = _legend_entry([row for curve in each.values() for row in curve], x)
        for setting, curve in each.items():
            look = style(i + settings.index(setting) * (len(curves) == 1))
            if apart:
                look |= _look_of_setting(settings.index(setting))
            elif name in unquantised:
                look["linestyle"] = _DASHES[1 + unquantised.index(name) % (len(_DASHES) - 1)]
            label = f"{_legend_entry(curve, x)}, {setting}" if apart else entry
            if x in BITS and name in unquantised:
                line = _draw_level(axes, curve[0], y, look | ({} if apart else {"marker": ""}))
            else:
                line = _draw_curve(axes, curve, y, look, i, is_alone=x in BITS and not apart)
            line.set_label(label)
            handles += [line] * (not apart or len(curves) == 1)
        if apart and len(curves) > 1:
            handles.append(Line2D([], [], label=entry, **style(i), **_look_of_setting(0)))
    if apart and len(curves) > 1:
        for i, setting in enumerate(settings):
            look = {"color": _GREY, "marker": "o", **_look_of_setting(i)}
            handles.append(Line2D([], [], label=setting, **look))
    _label(axes, rows, y, x)
    return handles + (_show_as_rates(axes, rows, y) if y in _RATES else [])


def _is_unquantised(*curves: list[Row]) -> bool:
    return all(curve[0]["feedback_bits"] is None for curve in curves)


def _look_of_setting(index: int) -> dict[str, Any]:
    return {"linestyle": _DASHES[index % len(_DASHES)], "fillstyle": _FILLS[index % len(_FILLS)]}


def _with_positions(axes: Axes, rows: Sequence[Row], x: str, is_option: bool) -> list[Row]:
    """Set up the x axis, and return the rows with their `position` on it."""
    values = list(dict.fromkeys(row[x] for row in rows if x not in BITS))
    if is_option and not all(type(value) in (int, float) for value in values):
        axes.set_xticks(range(len(values)), [value_text(x, value) for value in values])
        axes.set_xlim(-0.5, len(values) - 0.5)
        return [{**row, "position": values.index(row[x])} for row in rows]
    positive = [value for value in values if value and value > 0]
    is_wide = is_option and positive and max(positive) >= _LOGARITHMIC_SPAN * min(positive)
    if is_wide and not x.endswith("_db"):
        scale = {"linthresh": min(positive), "linscale": 0.5} if 0 in values else {}
        axes.set_xscale("symlog" if scale else "log", **scale)
    elif is_option and x == "ports":
        axes.set_xscale("log", base=2)
        axes.set_xticks(values, map(str, values))
        axes.set_xticks([], minor=True)
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(
            MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
        )
    return [{**row, "position": row[x]} for row in rows]


def _legend_entry(rows: Sequence[Row], x: str) -> str:
    """Return the name of a scheme, or of a family against feedback bits, with its bits."""
    sizes = {(row["scheme"], row["feedback_bits"]): row["mean_feedback_bits"] for row in rows}
    if len(sizes) == 1 or _is_unquantised(list(rows)):
        return f"{rows[0]['label']} ({describe_bits(rows, ' bits')})"
    bits = [f"{size:.0f}" for size in sorted(sizes.values())]
    listed = ", ".join(bits) if len(bits) <= 5 else f"{bits[0]} to {bits[-1]}"
    return f"{rows[0]['line' if x in BITS else 'label']} ({listed} bits)"


def _draw_curve(
    axes: Axes, rows: list[Row], y: str, look: dict[str, Any], index: int, is_alone: bool
) -> Line2D:
    """Draw a curve with its intervals. `is_alone` means that a single point should stand out."""
    size, width = (matplotlib.rcParams[name] for name in ("lines.markersize", "lines.linewidth"))
    rows = sorted(rows, key=lambda row: row["position"])
    if is_alone and len(rows) == 1:  # A large hollow marker stays visible on top of another line.
        look = look | {"markersize": 1.5 * size, "fillstyle": "none", "zorder": 3}
    # A gap breaks the line, so that no rate is drawn through a point without errors.
    values = [math.nan if y in _RATES and not row[y] else row[y] for row in rows]
    (line,) = axes.plot([row["position"] for row in rows], values, **look)
    bar = {"color": look["color"], "linewidth": 0.6 * width}
    for row, value in zip(rows, values, strict=True):
        position, low, high = row["position"], row.get(f"{y}_low"), row.get(f"{y}_high")
        if high is None or (math.isnan(value) and y == "ber"):
            continue
        if math.isnan(value):
            # Schemes often share an upper limit, so the triangles differ in size.
            nested = {"fillstyle": "none", "markersize": size * (0.7 + 0.5 * (index % 5))}
            axes.plot(position, high, "v", color=look["color"], **nested)
            continue
        axes.vlines(position, value if low is None else low, high, **bar)
        # The bars of several schemes overlap, and only their caps show where each one ends.
        ends = [high] if low is None else [low, high]
        axes.scatter([position] * len(ends), ends, size**2, marker="_", zorder=2.5, **bar)
        if low is None:  # In decibels, an interval that reaches 0 has no lower end.
            axes.add_artist(Line2D([position] * 2, [value, value - _FAR_DB], **bar))
    return line


def _draw_level(axes: Axes, row: Row, y: str, look: dict[str, Any]) -> Line2D:
    """Draw unquantised feedback as a horizontal line, with its interval as a band."""
    shade: dict[str, Any] = {"color": look["color"], "alpha": 0.15, "linewidth": 0}
    value, low, high = (row.get(y + end) for end in ("", "_low", "_high"))
    if high is not None:
        axes.axhspan(row[y] if low is None else low, high, **shade)
    if high is not None and low is None:
        across = axes.get_yaxis_transform()
        axes.add_artist(Rectangle((0, row[y]), 1, -_FAR_DB, transform=across, **shade))
    inset = 0.02 * bool(look["marker"])
    return axes.axhline(value or 0, inset, 1 - inset, **look)


def _show_as_rates(axes: Axes, rows: Sequence[Row], y: str) -> list[Line2D]:
    """Make the y axis logarithmic, and return the legend's handle for upper limits, if any."""
    limits = [row[f"{y}_high"] for row in rows if y != "ber" and not row[y]]
    rates = [row[y] for row in rows if row[y]] + limits
    bottom = min(rates, default=1e-3) / 3
    earlier = axes.get_ylim()[0] if axes.get_yscale() == "log" and axes.get_legend() else bottom
    axes.set_ylim(min(bottom, earlier), 0.7 if y == "ber" else 1.3)
    axes.set_yscale("log")
    if not rates:
        axes.text(0.5, 0.5, "No errors were seen", ha="center", transform=axes.transAxes)
    mark: dict[str, Any] = {"marker": "v", "linestyle": "", "fillstyle": "none", "color": _GREY}
    return [Line2D([], [], label="No errors: 95% upper limit", **mark)] * bool(limits)


def _label(axes: Axes, rows: Sequence[Row], y: str, x: str) -> None:
    xlabel, ylabel = axis_label(x), axis_label(y)
    if x in BITS and any(row["mean_feedback_bits"] != row["feedback_bits"] for row in rows):
        xlabel += " (mean)" if x == "mean_feedback_bits" else " (largest)"
    if y == "throughput_mbps" and any(row.get("mean_served") for row in rows):
        ylabel = f"Cell {ylabel[0].lower()}{ylabel[1:]}"
    if y in ("ber", "bler") and any(row.get("first_bler") is not None for row in rows):
        ylabel += " after HARQ"
    label_axes(axes, xlabel, ylabel)
