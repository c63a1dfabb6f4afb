"""Frequency responses from stored paths: Sionna's `a` and `tau`, QuaDRiGa's `coeff` and `delay`."""

import math
import re
from typing import NamedTuple

import numpy as np

from sionna_cp.array_files.arrays import DELAYS, REAL_KINDS, FileProblem, StoredArray, from_axis
from sionna_cp.backend.tr38901 import on_grid
from sionna_cp.channels.delays import delay_unit_caution, first_arrivals
from sionna_cp.grid import BLOCK, DEFAULT_BLOCKS
from sionna_cp.scenarios.scenario import Scenario

_ELEMENTS_AT_ONCE = 1 << 22
_LONGEST_DELAY = 0.5
_COEFFICIENTS = re.compile(r"(^|[._])coeffs?$", re.IGNORECASE)


class Response(NamedTuple):
    """The frequency response of stored paths on the scenario's subcarriers."""

    #: The response has Sionna's seven axes.
    array: StoredArray
    caution: str | None


def with_gains_joined(arrays: list[StoredArray]) -> list[StoredArray]:
    """Make `a` complex if it is the pair of real and imaginary parts that Sionna RT returns."""
    return [
        from_axis(x, 0)
        if _leaf(x) == "a" and x.kind in REAL_KINDS and len(x.shape) > 5 and x.shape[0] == 2
        else x
        for x in arrays
    ]


def as_response(a: StoredArray, arrays: list[StoredArray], scenario: Scenario) -> Response | None:
    """Return the frequency response of Sionna's path gains `a`, if `arrays` has their delays."""
    delays = delays_in(arrays)
    for tau in delays:
        if shapes := _full_shapes(a, tau):
            return _response(a, tau, shapes[0], shapes[1], scenario)
    if delays and _leaf(a) == "a" and len(a.shape) > 4:
        raise FileProblem(
            f"has a {list(a.shape)} and tau {list(delays[0].shape)}, which do not fit. Save both "
            "results of paths.cir(out_type='numpy'): a is [receivers, rx, transmitters, tx, paths, "
            "time]."
        )
    return None


def delays_in(arrays: list[StoredArray]) -> list[StoredArray]:
    """Return the real arrays whose names mark them as delays."""
    named = (x for x in arrays if _leaf(x) in ("tau", "delay", "delays"))
    return [x for x in named if (x.cells or [x])[0].kind in REAL_KINDS]


def is_coefficients(array: StoredArray) -> bool:
    """Return whether the array has the name and the axes of QuaDRiGa's path gains."""
    return bool(_COEFFICIENTS.search(array.name)) and len((array.cells or [array])[0].shape) <= 4


def quadriga_links(
    gains: StoredArray, arrays: list[StoredArray], scenario: Scenario
) -> list[Response]:
    """Return the frequency response of each link in QuaDRiGa's path gains.

    `gains` is [rx, tx, paths, snapshots], or has one such cell for each link. The list is empty if
    `arrays` has no delays for them.
    """
    delays, links = delays_in(arrays), gains.cells or [gains]
    if is_coefficients(gains):
        stem = _COEFFICIENTS.sub("", gains.name)
        delays = [x for x in arrays if DELAYS.search(x.name) and DELAYS.sub("", x.name) == stem]
    for delay in (x for x in delays if len(x.cells) == len(gains.cells)):
        pairs = zip(links, delay.cells or [delay], strict=True)
        found = [_quadriga_link(*pair, scenario) for pair in pairs]
        if all(found):
            return list(filter(None, found))
    if delays and is_coefficients(gains):
        raise FileProblem(
            f"has {gains.name} {list(gains.shape)} and {delays[0].name} {list(delays[0].shape)}, "
            "which do not fit. QuaDRiGa's coeff is [rx, tx, paths, snapshots], and its delay is "
            "the same or [paths, snapshots]."
        )
    return []


def _quadriga_link(gains: StoredArray, delay: StoredArray, scenario: Scenario) -> Response | None:
    def snapshots_first(array: StoredArray, shape: tuple[int, ...]) -> StoredArray:
        def read(part: tuple[slice, ...]) -> np.ndarray:
            # If there are several snapshots, their axis is the last one that is longer than 1.
            where = [slice(None)] * len(array.shape)
            if shape[-1] > 1:
                where[np.flatnonzero(np.array(array.shape) > 1)[-1]] = part[0]
            return np.moveaxis(array.read(tuple(where)).reshape(*shape[:-1], -1), -1, 0)

        return array._replace(shape=(shape[-1], *shape[:-1]), read=read)

    if len(gains.shape) > 4 or 0 in gains.shape:
        return None
    rx, tx, paths, snapshots = full = (*gains.shape, 1, 1, 1, 1)[:4]
    for form in ((1, 1, paths, snapshots), full):
        if [n for n in form if n != 1] == [n for n in delay.shape if n != 1]:
            a, tau = snapshots_first(gains, full), snapshots_first(delay, form)
            a_shape = (snapshots, 1, rx, 1, tx, paths, 1)
            return _response(a, tau, a_shape, (snapshots, 1, form[0], 1, form[1], paths), scenario)
    return None


def _leaf(array: StoredArray) -> str:
    return array.name.rpartition(".")[2].lower()


def _full_shapes(a: StoredArray, tau: StoredArray) -> tuple[tuple[int, ...], ...] | None:
    """Return the shapes of `a` on 7 axes and `tau` on 6, or None if they do not match.

    Without a batch axis, the receivers become the draws.
    """
    for count in (6, 7):
        shape = a.shape + (1,) * (count - len(a.shape)) * a.from_matlab
        if len(shape) == count:
            *links, rx, transmitters, tx, paths, _ = shape
            draws = (*links, 1)[:2]
            shared, own = ((*links, transmitters, paths), (1, 1)), (shape[:-1], (rx, tx))
            for stored, (tau_rx, tau_tx) in (shared, own):
                if tau.shape + (1,) * (len(stored) - len(tau.shape)) * tau.from_matlab == stored:
                    return (*draws, *shape[-5:]), (*draws, tau_rx, transmitters, tau_tx, paths)
    return None


def _response(
    a: StoredArray,
    tau: StoredArray,
    a_shape: tuple[int, ...],
    tau_shape: tuple[int, ...],
    scenario: Scenario,
) -> Response:
    subcarriers = BLOCK * (scenario.resource_blocks or DEFAULT_BLOCKS)
    if not a_shape[5]:
        raise FileProblem("has no path to any receiver.")

    def links(array: StoredArray, shape: tuple[int, ...], draws: slice) -> np.ndarray:
        return array.read((draws, *[slice(None)] * (len(array.shape) - 1))).reshape(
            -1, 1, *shape[2:]
        )

    def read(part: tuple[slice, ...]) -> np.ndarray:
        gains = links(a, a_shape, part[0])[:, :, :, part[3]]
        delays = links(tau, tau_shape, part[0])[:, :, :, part[3]].astype(float)
        if (delays > _LONGEST_DELAY).any():
            raise FileProblem(f"must have {tau.name} in seconds, got up to {np.nanmax(delays):g}.")
        if scenario.estimates:  # A delay common to all paths affects only channel estimation.
            delays = delays - first_arrivals(np, gains, delays)
        # The file's own scale might overflow or underflow in single precision.
        scale = float(np.abs(gains[np.isfinite(gains)]).max(initial=0)) or 1.0
        gains, delays = (
            (gains / scale).astype(np.complex64),
            np.where(gains.any(axis=-1), delays, 0).astype(np.float32),
        )
        step = max(1, _ELEMENTS_AT_ONCE // (math.prod(a_shape[2:]) * subcarriers))
        parts = ((gains[i : i + step], delays[i : i + step]) for i in range(0, len(gains), step))
        pieces = (on_grid(*part, scenario.subcarrier_spacing_khz, subcarriers) for part in parts)
        h = np.concatenate(list(pieces), dtype=complex)
        return h.reshape(-1, shape[1], *h.shape[2:]) * scale

    shape = (*a_shape[:5], a_shape[6], subcarriers)
    first = links(tau, tau_shape, slice(max(1, _ELEMENTS_AT_ONCE // math.prod(tau_shape[1:]))))
    response = StoredArray(f"the paths {a.name} and {tau.name}", shape, "c", read)
    return Response(response, delay_unit_caution(first.astype(float)))
