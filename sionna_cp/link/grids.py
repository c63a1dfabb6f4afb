"""Sionna's grid objects for a link between one transmitter and one receiver."""

import numpy as np
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from sionna_cp.layers.layout import Layout
from sionna_cp.scenarios.setup import BLOCK, PILOT_SYMBOLS, SYMBOLS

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


def data_grid(subcarriers: int, streams: int) -> ResourceGrid:
    """Return a slot whose streams take turns on the pilot symbols, alike in each resource block.

    A stream has its pilot element to itself, so it sends it with the power of all streams.
    """
    stream, symbol, subcarrier = np.indices((streams, SYMBOLS, subcarriers))
    own = subcarrier % BLOCK % streams == stream
    return grid_with_pilots(np.isin(symbol, PILOT_SYMBOLS), np.sqrt(streams) * own)
