"""Helpers for all figures. Nothing here touches pyplot or Matplotlib's global settings."""

import io
import pathlib
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sionna_cp.checks import check_choice
from sionna_cp.results.storage.folders import write_atomically

# The Okabe-Ito colours, which colour-blind readers can tell apart.
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_MARKERS = "soD^PX*<>"


def style(index: int) -> dict[str, Any]:
    """Return the colour and marker of curve `index`. The markers also tell curves apart in grey."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4.5,
        "linewidth": 1.4,
    }


def new_figure(panels: int = 1) -> tuple[Figure, list[Axes]]:
    """Return a figure with `panels` plots side by side."""
    figure = Figure(figsize=(5.6 * panels, 4.8), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def finish(axes: Axes, title: str, xlabel: str, ylabel: str, handles: list[Any]) -> None:
    """Add the labels, grid and legend. Users' titles and labels are never parsed as mathtext."""
    axes.set_title(textwrap.fill(title, 72), fontsize=9, parse_math=False)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.grid(True, which="major", linewidth=0.5, alpha=0.5)
    axes.grid(True, which="minor", linewidth=0.3, alpha=0.25)
    if handles:
        # Below the plot, a legend can never hide a point.
        position: dict[str, Any] = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, -0.14),
            "ncols": 2,
        }
        legend = axes.legend(handles, ["."] * len(handles), fontsize=8, frameon=False, **position)
        for text, handle in zip(legend.get_texts(), handles, strict=True):
            text.set(text=textwrap.fill(handle.get_label(), 36), parse_math=False)


def save_figures(figures: dict[str, Figure], folder: pathlib.Path, kind: str) -> list[pathlib.Path]:
    """Write each figure to `folder` under its name, and return the paths."""
    kind = check_choice("format", str(kind).lower(), ("png", "pdf", "svg"))
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{name}.{kind}" for name in figures]
    for path, figure in zip(paths, figures.values(), strict=True):
        picture = io.BytesIO()
        figure.savefig(picture, format=kind, dpi=200)
        write_atomically(path, picture.getvalue())
    return paths
