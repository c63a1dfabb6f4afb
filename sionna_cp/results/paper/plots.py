"""The paper's figures, with the published points drawn over the reproduced curves."""

import itertools

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sionna_cp.results.display.drawing import finish, label_axes, new_figure, style
from sionna_cp.results.statistics.rows import Row

_TITLES = {
    "2": "Figure 2: Rayleigh, one receive antenna",
    "3a": "Figure 3a: correlation 0.2, 1 x 10",
    "3b": "Figure 3b: correlation 0.75, 1 x 10",
    "4": "Figure 4: narrowband CDL-A, 1 x 10",
    "5": "Figure 5: Rayleigh, two receive antennas",
    "6": "Figure 6: narrowband CDL-A, 2 x 10",
}
_NAMES = {"cp": "CP", "ap": "Grassmannian", "psk": "PSK, full search", "dft": "DFT"}


def paper_figures(points: list[Row], bounds: list[Row]) -> dict[str, Figure]:
    """Return Figures 2 to 6 and the figure of the bounds, by name."""
    figures = {}
    for name, rows in itertools.groupby(points, lambda row: row["figure"]):
        figures[f"figure-{name}"], (axes,) = new_figure()
        _draw_gains(axes, name, list(rows))
    figures["bounds"], panels = new_figure(2)
    _draw_bound(panels[0], bounds, "error", "Theorem 1: equal magnitudes, uniform phases")
    _draw_bound(panels[1], bounds, "distortion", "Theorem 2: Rayleigh")
    return figures


def _draw_gains(axes: Axes, figure: str, rows: list[Row]) -> None:
    x = "k" if figure in ("2", "5") else "bits"
    handles: list[Line2D] = []
    curves = itertools.groupby(rows, lambda row: (row["num_tx_ant"], row["scheme"]))
    for (n, scheme), group in curves:
        curve, look = list(group), style(len(handles))
        if scheme == "egt":
            colour = look["color"] if x == "k" else "#555555"
            axes.axhline(curve[0]["gain_db"], color=colour, linestyle="--", linewidth=1.2)
            axes.axhline(curve[0]["paper_db"], color=colour, linestyle=":", linewidth=1.2)
            continue
        label = _NAMES[scheme] + (f", {n} antennas" if x == "k" else "")
        handles += axes.plot(*_series(curve, x, "gain_db"), label=label, **look)
        look |= {"markersize": 8, "fillstyle": "none", "linestyle": ":", "linewidth": 0.8}
        axes.plot(*_series(curve, x, "paper_db"), **look)
    grey = "#555555"
    handles.append(Line2D([], [], color=grey, linestyle="--", label="EGT"))
    handles.append(
        Line2D([], [], color=grey, linestyle=":", marker="o", fillstyle="none", label="The paper")
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    xlabel = "CP code dimension k" if x == "k" else "Feedback bits"
    label_axes(axes, xlabel, "Mean beamforming gain (dB)")
    finish(axes, _TITLES[figure], handles)


def _draw_bound(axes: Axes, rows: list[Row], measure: str, title: str) -> None:
    handles: list[Line2D] = []
    for n, group in itertools.groupby(rows, lambda row: row["num_tx_ant"]):
        curve, look = list(group), style(len(handles))
        handles += axes.plot(*_series(curve, "k", measure), label=f"Measured, {n} antennas", **look)
        axes.plot(*_series(curve, "k", f"{measure}_bound"), "--", fillstyle="none", **look)
    handles.append(Line2D([], [], color="#555555", linestyle="--", label="Bound"))
    axes.set_yscale("log")
    ylabel = "Mean squared quantisation error" if measure == "error" else "Normalised distortion"
    label_axes(axes, "CP code dimension k", ylabel)
    finish(axes, title, handles)


def _series(rows: list[Row], x: str, y: str) -> tuple[list[float], list[float]]:
    present = [row for row in rows if row[y] is not None]
    return [row[x] for row in present], [row[y] for row in present]
