"""Which of a file's arrays holds the channels, and on which axes."""

import math
from typing import NamedTuple

from sionna_cp.array_files.arrays import (
    REAL_KINDS,
    FileProblem,
    StoredArray,
    from_axis,
    narrowed,
    paired,
    transposed,
)
from sionna_cp.array_files.opening import Content, choose
from sionna_cp.channels.files import axes, paths, plausibility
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
    #: As stored. The array has kept only the serving one of the transmitters.
    sizes: dict[str, int]
    #: Whether it was made from paths, on the scenario's grid.
    is_traced: bool = False
    doubt: str | None = None
    #: The program whose conventions it follows.
    layout: str | None = None
    #: The sizes of the panel's axes, if the ports were stored on several.
    sides: dict[str, int] | None = None


def readings_of(
    arrays: list[StoredArray], named: tuple[str, ...], scenario: Scenario
) -> list[Reading]:
    """Return a file's channels from the serving transmitter: one array, or one for each link."""
    variable, layout = scenario.channel_variable, scenario.channel_layout
    if "complex" in named:
        array, named = _joined(arrays, named, variable)
    else:
        if not named and layout in (None, "quadriga") and (links := _links(arrays, scenario)):
            return [_served(_traced(link, "quadriga"), scenario.transmitter) for link in links]
        arrays = paths.with_gains_joined(arrays)
        array = choose(arrays, variable, CONTENT)
    return [_served(_reading(array, arrays, named, scenario), scenario.transmitter)]


def _links(arrays: list[StoredArray], scenario: Scenario) -> list[paths.Response]:
    """Return QuaDRiGa's paths, if those are what the file holds or `channel_variable` names."""
    variable = scenario.channel_variable
    # Cells that differ in their number of paths make no one array, and still are links.
    found = [
        x
        for x in (*arrays, *paired(arrays))
        if variable in (None, x.name)
        and any(cell.kind == "c" and math.prod(cell.shape) > 1 for cell in x.cells or [x])
    ]
    if not all(map(paths.is_coefficients, found)) and (
        len(found) > 1 or not scenario.channel_layout
    ):
        return []
    if found and variable is None and paths.is_coefficients(found[0]):
        # MATLAB stores a link without signal as real.
        found = [x for x in (*arrays, *paired(arrays)) if paths.is_coefficients(x)]
    links = [paths.quadriga_links(x, arrays, scenario) for x in found]
    if any(links) and not all(links):
        raise FileProblem(f"has no delays for the paths {found[links.index([])].name}.")
    return [link for each in links for link in each]


def _traced(response: paths.Response, layout: str | None) -> Reading:
    sizes = axes.axis_sizes(response.array, axes.AXES, None)
    return Reading(response.array, sizes, True, response.doubt, layout)


def _reading(
    array: StoredArray, arrays: list[StoredArray], named: tuple[str, ...], scenario: Scenario
) -> Reading:
    """Take `named` as the axes if there are any, or else the layout, or else the usual ones."""
    layout, sides = scenario.channel_layout, None
    if named:
        array, named, sides = axes.with_plain_antennas(array, named, scenario.rx)
    may_be_paths = not named and layout in (None, "sionna", "sionna-rt")
    if may_be_paths and (response := paths.as_response(array, arrays, scenario)):
        return _traced(response, layout)
    may_be_reversed = array.was_reversed and not layout
    if may_be_reversed and (reading := _if_meant_reversed(array, named, scenario.transmitter)):
        return reading
    sizes = axes.axis_sizes(array, named, layout)
    doubt = None if named or layout else axes.doubt(array, sizes)
    if sizes.get("subcarriers", 1) > 1:
        delays = paths.delays_in(arrays)
        by_path = sizes.get("draws"), sizes["subcarriers"]
        if layout == "deepmimo" and any(delay.shape == by_path for delay in delays):
            raise FileProblem(plausibility.about_paths("has a delay for each of its subcarriers"))
        if paths.is_coefficients(array) and (delays or not named):
            doubt = (
                f"{array.name} is QuaDRiGa's name for path gains, but it was read as subcarriers. "
                "For paths, save delay beside it, and use channel_layout = quadriga."
            )
    return Reading(array, sizes, doubt=doubt, layout=layout, sides=sides)


def _served(reading: Reading, transmitter: int | None) -> Reading:
    count = reading.sizes.get("transmitters", 1)
    if (transmitter is None and count > 1) or (transmitter or 0) >= count:
        raise FileProblem(
            f"reads as {axes.describe(reading.sizes)}, so transmitter must name the serving one, "
            f"from 0 to {count - 1}, got {transmitter}. If the axes are in another order, name "
            "them with channel_axes."
        )
    if transmitter is None or count == 1:
        return reading
    axis = list(reading.sizes).index("transmitters")
    return reading._replace(array=narrowed(reading.array, axis, transmitter))


def _if_meant_reversed(
    array: StoredArray, named: tuple[str, ...], transmitter: int | None
) -> Reading | None:
    """Keep the reading of version 0.1.0 where no other is possible, and warn where it is likely."""
    turned = transposed(array)
    own, old = (axes.implausibility(each, named, transmitter) for each in (array, turned))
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
