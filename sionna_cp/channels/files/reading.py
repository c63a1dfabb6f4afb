"""Finds the array of a file that holds the channels, and identifies its axes."""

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
    real_arrays_hint=(
        "If an axis holds real and imaginary parts, call it complex in channel_axes; if two "
        "arrays do, give channel_variable as REAL,IMAG. Powers or magnitudes alone cannot be "
        "converted, as a precoder depends on the phases."
    ),
)


class Reading(NamedTuple):
    """A complex array, and the interpretation of its axes."""

    array: StoredArray
    #: The sizes as stored in the file, although `array` keeps only the serving transmitter.
    sizes: dict[str, int]
    #: Whether the array was computed from paths, on the scenario's subcarriers.
    is_from_paths: bool = False
    caution: str | None = None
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
            return [
                _serving_only(_from_paths(link, "quadriga"), scenario.transmitter) for link in links
            ]
        arrays = paths.with_gains_joined(arrays)
        array = choose(arrays, variable, CONTENT)
    return [_serving_only(_reading(array, arrays, named, scenario), scenario.transmitter)]


def _links(arrays: list[StoredArray], scenario: Scenario) -> list[paths.Response]:
    """Return the responses of QuaDRiGa's paths, if the file or `channel_variable` selects those."""
    variable = scenario.channel_variable
    # Cells with different numbers of paths cannot be stacked, but are still valid links.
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


def _from_paths(response: paths.Response, layout: str | None) -> Reading:
    sizes = axes.axis_sizes(response.array, axes.AXES, None)
    return Reading(response.array, sizes, True, response.caution, layout)


def _reading(
    array: StoredArray, arrays: list[StoredArray], named: tuple[str, ...], scenario: Scenario
) -> Reading:
    """Interpret the array by the `named` axes, or else by the layout, or else by the defaults."""
    layout, sides = scenario.channel_layout, None
    if named:
        array, named, sides = axes.with_plain_antennas(array, named, scenario.rx)
    may_be_paths = not named and layout in (None, "sionna", "sionna-rt")
    if may_be_paths and (response := paths.as_response(array, arrays, scenario)):
        return _from_paths(response, layout)
    may_be_reversed = array.was_reversed and not layout
    if may_be_reversed and (reading := _if_meant_reversed(array, named, scenario.transmitter)):
        return reading
    sizes = axes.axis_sizes(array, named, layout)
    caution = None if named or layout else axes.default_axes_caution(array, sizes)
    if sizes.get("subcarriers", 1) > 1:
        delays = paths.delays_in(arrays)
        by_path = sizes.get("draws"), sizes["subcarriers"]
        if layout == "deepmimo" and any(delay.shape == by_path for delay in delays):
            raise FileProblem(plausibility.paths_message("has a delay for each of its subcarriers"))
        if paths.is_coefficients(array) and (delays or not named):
            caution = (
                f"{array.name} is QuaDRiGa's name for path gains, but it was read as subcarriers. "
                "For paths, save delay beside it, and use channel_layout = quadriga."
            )
    return Reading(array, sizes, caution=caution, layout=layout, sides=sides)


def _serving_only(reading: Reading, transmitter: int | None) -> Reading:
    """Keep only the serving transmitter."""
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
    """Handle an HDF5 array whose axes version 0.1.0 read in reverse.

    The reversed order is kept if no other is possible. If it is at least as plausible as the stored
    order, the stored order is used with a warning. Otherwise the result is None.
    """
    reversed_array = transposed(array)
    own, old = (axes.implausibility(each, named, transmitter) for each in (array, reversed_array))
    if old > own or old == math.inf:
        return None
    old_sizes = axes.axis_sizes(reversed_array, named, None)
    fix = f"set channel_axes to {','.join(reversed(list(old_sizes)[: len(array.shape)]))}."
    if own == math.inf:
        caution = (
            f"The channel file was read with its axes reversed, as in 0.1.0. To confirm, {fix}"
        )
        return Reading(reversed_array, old_sizes, caution=caution)
    sizes = axes.axis_sizes(array, named, None)
    caution = (
        f"The channel file was read in HDF5's own order, as {axes.describe(sizes)}. For "
        f"{axes.describe(old_sizes)}, as version 0.1.0 read it, {fix}"
    )
    return Reading(array, sizes, caution=caution)


def _joined(
    arrays: list[StoredArray], named: tuple[str, ...], variable: str | None
) -> tuple[StoredArray, tuple[str, ...]]:
    """Combine the real and imaginary parts on the axis `complex`, and return the other axes too."""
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
