"""Helpers for all figures. Sizes, fonts and colours follow Matplotlib's `rcParams`."""

import io
import pathlib
import textwrap
from collections.abc import Callable
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.rcsetup import cycler
from matplotlib.transforms import offset_copy

from sionna_cp.checks import check_choice
from sionna_cp.results.storage.folders import write_atomically

# The Okabe-Ito colours, which colour-blind readers can tell apart.
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_MARKERS = "soD^*>X<phP"
# The mean width of a letter, and the room for the y axis with its labels, in font sizes.
_LETTER, _MARGIN = 0.56, 6
# The figure grows where the legend would take more than this share of its height.
_LEGEND_SHARE = 0.3


def _preference(name: Any, ours: Any) -> Any:
    """Return the user's value of an rcParam, or ours if they have kept Matplotlib's default."""
    value = matplotlib.rcParams[name]
    return ours if value == matplotlib.rcParamsDefault[name] else value


def style(index: int) -> dict[str, Any]:
    """Return the colour and marker of curve `index`. The markers also tell curves apart in grey."""
    cycle = _preference("axes.prop_cycle", cycler(color=_COLOURS)).by_key()
    colours, markers = cycle.get("color", ["black"]), cycle.get("marker", _MARKERS)
    return {"color": colours[index % len(colours)], "marker": markers[index % len(markers)]}


def new_figure(panels: int = 1) -> tuple[Figure, list[Axes]]:
    """Return a figure with `panels` plots side by side."""
    width, height = matplotlib.rcParams["figure.figsize"]
    figure = Figure(figsize=(width * panels, height), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def label_axes(axes: Axes, xlabel: str, ylabel: str) -> None:
    """Add the labels of both axes, and a grid."""
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.grid(True, which="major", linewidth=_preference("grid.linewidth", 0.5), alpha=0.5)
    axes.grid(True, which="minor", linewidth=0.3, alpha=0.25)


def add_legend(axes: Axes, handles: list[Any], labels: list[str], **layout: Any) -> Legend:
    """Add a legend whose labels, which may be the user's, are never parsed as mathtext."""
    size = _preference("legend.fontsize", "small")
    legend = axes.legend(handles, ["."] * len(handles), fontsize=size, **layout)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    return legend


def finish(axes: Axes, title: str, handles: list[Any]) -> None:
    """Fit a title above a plot of `new_figure`, and a legend below, where it hides no point."""
    figure: Any = axes.get_figure()
    font = matplotlib.rcParams["font.size"]
    room = 72 * figure.get_figwidth() / len(figure.axes) - _MARGIN * font

    def wrapped(text: str, size: Any, spare: int = 0) -> str:
        letters = room / _LETTER / FontProperties(size=size).get_size_in_points()
        return textwrap.fill(text, max(10, int(letters) - spare))

    size = _preference("axes.titlesize", "small")
    axes.set_title(wrapped(title, size), fontsize=size, parse_math=False)
    if not handles:
        return
    labels = [wrapped(x.get_label(), _preference("legend.fontsize", "small"), 4) for x in handles]
    below = offset_copy(axes.transAxes, figure, y=-3.2 * font, units="points")
    layout = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    layout |= {"frameon": False, "columnspacing": 1, "handlelength": 2.4, "labelspacing": 0.3}
    for columns in (3, 2, 1):
        legend = add_legend(axes, handles, labels, ncols=columns, **layout)
        width, height = legend.get_window_extent().size / figure.dpi
        if 72 * width <= room:
            break
    usual = matplotlib.rcParams["figure.figsize"][1]
    figure.set_figheight(max(figure.get_figheight(), (1 - _LEGEND_SHARE) * usual + height))


def save_figures(
    draw: Callable[[], dict[str, Figure]], folder: pathlib.Path, kind: str, look: str | None
) -> list[pathlib.Path]:
    """Draw figures in the style `look`, write each to `folder` under its name, and list them."""
    kind = check_choice("format", str(kind).lower(), ("png", "pdf", "svg"))
    sheets: list[Any] = [{"pdf.fonttype": 42, "savefig.dpi": _preference("savefig.dpi", 200)}]
    if look is not None:
        sheets += ["default", f"sionna_cp.{check_choice('style', look, ('paper',))}"]
    with matplotlib.style.context(sheets):
        figures = draw()
        folder.mkdir(parents=True, exist_ok=True)
        paths = [folder / f"{name}.{kind}" for name in figures]
        for path, figure in zip(paths, figures.values(), strict=True):
            picture = io.BytesIO()
            figure.savefig(picture, format=kind)
            write_atomically(path, picture.getvalue())
    return paths
