"""Where a slot has its precoded pilots and its data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_cp.backend.blocks import grid_with_pilots
from sionna_cp.grid import BLOCK, PILOT_SYMBOLS, SYMBOLS


def data_pilots(subcarriers: int, streams: int) -> np.ndarray:
    """Return the pilots [streams, symbols, subcarriers]. Streams take turns, alike in each block.

    A stream has its pilot element to itself, so it sends it with the power of all streams.
    """
    stream, symbol, subcarrier = np.indices((streams, SYMBOLS, subcarriers))
    own = np.isin(symbol, PILOT_SYMBOLS) & (subcarrier % BLOCK % streams == stream)
    return np.asarray(np.sqrt(streams) * own)


def data_grid(subcarriers: int, streams: int, data: Sequence[int] | None = None) -> Any:
    """Return the `ResourceGrid` with `data_pilots`, and data on these symbols, or on all others."""
    pilots = data_pilots(subcarriers, streams)
    symbols = np.indices(pilots.shape)[1]
    mask = np.isin(symbols, PILOT_SYMBOLS) if data is None else ~np.isin(symbols, data)
    return grid_with_pilots(mask, pilots)
