"""Which of a file's arrays holds the channels, and on which axes."""

import math
from typing import NamedTuple

from sionna_cp.array_files.arrays import REAL_KINDS, FileProblem, StoredArray, from_axis, transposed
from sionna_cp.array_files.opening import Content, choose
from sionna_cp.channels.files import axes, paths
from sionna_cp.scenarios.scenario import Scenario

CONTENT = Content(
    "channel",
    "channel_variable",
    about_reals=(
        "If an axis holds real and imaginary parts, call it complex in channel_axes; if two "
        "arrays do, give channel_variable as REAL,IMAG. Powers or magnitudes alone cannot be "
        "converted, as a precoder depends on the phases."
    ),
)


class Reading(NamedTuple):
    """A complex array, and what its axes are taken to be."""

    array: StoredArray
    sizes: dict[str, int]
    #: Whether it was made from paths, on the scenario's grid.
    is_traced: bool = False
    doubt: str | None = None


def reading_of(arrays: list[StoredArray], named: tuple[str, ...], scenario: Scenario) -> Reading:
    """Take `named` as the axes if there are any, or else the layout, or else the usual ones."""
    variable, layout = scenario.channel_variable, scenario.channel_layout
    if "complex" in named:
        array, named = _joined(arrays, named, variable)
    else:
        arrays = paths.with_gains_joined(arrays)
        array = choose(arrays, variable, CONTENT)
    may_be_paths = not named and layout in (None, "sionna", "sionna-rt")
    if may_be_paths and (response := paths.as_response(array, arrays, scenario)):
        return Reading(response, axes.axis_sizes(response, axes.AXES, None), is_traced=True)
    if array.was_reversed and not layout and (reading := _if_meant_reversed(array, named)):
        return reading
    sizes = axes.axis_sizes(array, named, layout)
    return Reading(array, sizes, doubt=None if named or layout else axes.doubt(array, sizes))


def _if_meant_reversed(array: StoredArray, named: tuple[str, ...]) -> Reading | None:
    """Keep the reading of version 0.1.0 where no other is possible, and warn where it is likely."""
    turned = transposed(array)
    own, old = (axes.implausibility(each, named) for each in (array, turned))
    if old > own or old == math.inf:
        return None
    old_sizes = axes.axis_sizes(turned, named, None)
    fix = f"set channel_axes to {','.join(reversed(list(old_sizes)[: len(array.shape)]))}."
    if own == math.inf:
        doubt = f"The channel file was read with its axes reversed, as in 0.1.0. To confirm, {fix}"
        return Reading(turned, old_sizes, doubt=doubt)
    sizes = axes.axis_sizes(array, named, None)
    doubt = (
        f"The channel file was read in HDF5's own order, as {axes.describe(sizes)}. For "
        f"{axes.describe(old_sizes)}, as version 0.1.0 read it, {fix}"
    )
    return Reading(array, sizes, doubt=doubt)


def _joined(
    arrays: list[StoredArray], named: tuple[str, ...], variable: str | None
) -> tuple[StoredArray, tuple[str, ...]]:
    """Return the complex array whose parts lie on the axis `complex`, and its other axes."""
    fitting = [array for array in arrays if len(array.shape) >= len(named)]
    array = choose(
        arrays if variable else fitting or arrays, variable, CONTENT._replace(kinds=REAL_KINDS)
    )
    if array.cells:
        named = ("draws", *(name for name in named if name != "draws"))
    axis = named.index("complex")
    if array.shape[axis : axis + 1] != (2,):
        raise FileProblem(
            f"must have 2 parts on the axis complex of {','.join(named)}, got "
            f"shape {list(array.shape)}."
        )
    return from_axis(array, axis), named[:axis] + named[axis + 1 :]
