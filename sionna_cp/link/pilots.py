"""The positions of the precoded pilots and of the data in a slot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_cp.backend.blocks import grid_with_pilots
from sionna_cp.grid import BLOCK, PILOT_SYMBOLS, SYMBOLS


def data_pilots(subcarriers: int, streams: int) -> np.ndarray:
    """Return the pilots [streams, symbols, subcarriers].

    The streams use interleaved subcarriers, in the same pattern in every resource block. A stream
    is alone on its pilot elements, so it sends them with the power of all streams.
    """
    stream, symbol, subcarrier = np.indices((streams, SYMBOLS, subcarriers))
    own = np.isin(symbol, PILOT_SYMBOLS) & (subcarrier % BLOCK % streams == stream)
    return np.asarray(np.sqrt(streams) * own)


def data_grid(subcarriers: int, streams: int, data: Sequence[int] | None = None) -> Any:
    """Return a `ResourceGrid` with `data_pilots`, and with data on the OFDM symbols `data`.

    By default, all symbols without pilots carry data.
    """
    pilots = data_pilots(subcarriers, streams)
    symbols = np.indices(pilots.shape)[1]
    mask = np.isin(symbols, PILOT_SYMBOLS) if data is None else ~np.isin(symbols, data)
    return grid_with_pilots(mask, pilots)
