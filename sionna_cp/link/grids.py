"""Sionna's grid objects for a link between one transmitter and one receiver."""

from collections.abc import Sequence

import numpy as np
from sionna.phy.mapping import qam
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from sionna_cp.grid import BLOCK, PILOT_SYMBOLS, SYMBOLS
from sionna_cp.layers.layout import Layout

# The blocks that use these grids never read the subcarrier spacing.
_ANY_SPACING = 30e3


def one_link(streams: int) -> StreamManagement:
    """Return the stream management of a single link."""
    return StreamManagement(np.ones((1, 1)), streams)


def link_layout(subcarriers: int, streams: int, subband_size: int | None) -> Layout:
    """Return the layers' view of a grid without nulled subcarriers."""
    return Layout(ResourceGrid(1, subcarriers, _ANY_SPACING), one_link(streams), subband_size)


def grid_with_pilots(mask: np.ndarray, pilots: np.ndarray) -> ResourceGrid:
    """Return the grid whose `mask` and `pilots` are both [streams, symbols, subcarriers]."""
    streams, symbols, subcarriers = mask.shape
    values = pilots[mask].reshape(1, streams, -1).astype(np.complex64)
    pattern = PilotPattern(mask[None], values, precision="single")
    return ResourceGrid(
        symbols, subcarriers, _ANY_SPACING, 1, streams, pilot_pattern=pattern, precision="single"
    )


def data_pilots(subcarriers: int, streams: int) -> np.ndarray:
    """Return the pilots [streams, symbols, subcarriers]. Streams take turns, alike in each block.

    A stream has its pilot element to itself, so it sends it with the power of all streams.
    """
    stream, symbol, subcarrier = np.indices((streams, SYMBOLS, subcarriers))
    own = np.isin(symbol, PILOT_SYMBOLS) & (subcarrier % BLOCK % streams == stream)
    return np.asarray(np.sqrt(streams) * own)


def data_grid(subcarriers: int, streams: int, data: Sequence[int] | None = None) -> ResourceGrid:
    """Return a slot with `data_pilots`, and data on these symbols, or on all others."""
    pilots = data_pilots(subcarriers, streams)
    symbols = np.indices(pilots.shape)[1]
    mask = np.isin(symbols, PILOT_SYMBOLS) if data is None else ~np.isin(symbols, data)
    return grid_with_pilots(mask, pilots)


def pam_levels(order: int) -> np.ndarray:
    """Return the real parts of Sionna's QAM, by its even bits. The odd ones give the imaginary."""
    points = qam(order, precision="double").reshape([2] * order)
    return np.asarray(points[(slice(None), 0) * (order // 2)].real.ravel())
