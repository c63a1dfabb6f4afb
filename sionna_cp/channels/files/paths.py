"""Path gains `a` and delays `tau`, as Sionna RT gives them and `CIRDataset` takes them."""

import math

import numpy as np

from sionna_cp.array_files.arrays import REAL_KINDS, FileProblem, StoredArray, from_axis
from sionna_cp.backend import tf
from sionna_cp.channels.rays import on_grid
from sionna_cp.grid import BLOCK, DEFAULT_BLOCKS
from sionna_cp.scenarios.scenario import Scenario

_ELEMENTS_AT_ONCE = 1 << 22
_LONGEST_DELAY = 0.5


def with_gains_joined(arrays: list[StoredArray]) -> list[StoredArray]:
    """Make `a` complex where it is the pair of parts that Sionna RT returns by default."""
    return [
        from_axis(x, 0)
        if _leaf(x) == "a" and x.kind in REAL_KINDS and len(x.shape) > 5 and x.shape[0] == 2
        else x
        for x in arrays
    ]


def as_response(
    a: StoredArray, arrays: list[StoredArray], scenario: Scenario
) -> StoredArray | None:
    """Return the response of `a` on the scenario's grid, on Sionna's axes, if it has delays."""
    delays = [x for x in arrays if _leaf(x) in ("tau", "delay", "delays") and x.kind in REAL_KINDS]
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


def _leaf(array: StoredArray) -> str:
    return array.name.rpartition(".")[2].lower()


def _full_shapes(a: StoredArray, tau: StoredArray) -> tuple[tuple[int, ...], ...] | None:
    """Return the 7 axes of `a` and the 6 of `tau`. Without a batch, the receivers are the draws."""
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
) -> StoredArray:
    subcarriers = BLOCK * (scenario.resource_blocks or DEFAULT_BLOCKS)
    if not a_shape[5]:
        raise FileProblem("has no path to any receiver.")

    def links(array: StoredArray, shape: tuple[int, ...], draws: slice) -> np.ndarray:
        return array.read((draws, *[slice(None)] * (len(array.shape) - 1))).reshape(
            -1, 1, *shape[2:]
        )

    def read(part: tuple[slice, ...]) -> np.ndarray:
        gains = links(a, a_shape, part[0])
        delays = links(tau, tau_shape, part[0]).astype(np.float32)
        if (delays > _LONGEST_DELAY).any():
            raise FileProblem(f"must have tau in seconds, got up to {np.nanmax(delays):g}.")
        # Single precision might not hold the file's own scale.
        scale = float(np.abs(gains[np.isfinite(gains)]).max(initial=0)) or 1.0
        gains, delays = (
            (gains / scale).astype(np.complex64),
            np.where(gains.any(axis=-1), delays, 0),
        )
        step = max(1, _ELEMENTS_AT_ONCE // (math.prod(a_shape[2:]) * subcarriers))
        parts = ((gains[i : i + step], delays[i : i + step]) for i in range(0, len(gains), step))
        pieces = (on_grid(tf.constant(x), tf.constant(t), scenario, subcarriers) for x, t in parts)
        return np.concatenate(list(pieces), dtype=complex).reshape(-1, *shape[1:]) * scale

    shape = (*a_shape[:5], a_shape[6], subcarriers)
    return StoredArray(f"the paths {a.name} and {tau.name}", shape, "c", read)
