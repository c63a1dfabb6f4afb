"""All of Sionna's blocks that the link uses, in single precision. Importing this loads Sionna."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sionna.phy import channel, fec, mapping, mimo, ofdm

from sionna_cp.backend import block_options

# These blocks never read a grid's subcarrier spacing.
_ANY_SPACING = 30e3


def _single(block: Callable[..., Any]) -> Callable[..., Any]:
    return partial(block, **block_options())


CRCEncoder = _single(fec.crc.CRCEncoder)
LDPC5GEncoder = _single(fec.ldpc.LDPC5GEncoder)
LDPCBPDecoder = _single(fec.ldpc.LDPCBPDecoder)
TB5GScrambler = _single(fec.scrambling.TB5GScrambler)
Mapper = _single(mapping.Mapper)
Demapper = _single(mapping.Demapper)
ResourceGridMapper = _single(ofdm.ResourceGridMapper)
ApplyOFDMChannel = _single(channel.ApplyOFDMChannel)
LSChannelEstimator = _single(ofdm.LSChannelEstimator)


def lmmse_equalizer(grid: Any) -> Any:
    """Return the equaliser for a grid that one transmitter sends to one receiver."""
    streams = mimo.StreamManagement(np.ones((1, 1)), grid.num_streams_per_tx)
    return _single(ofdm.LMMSEEqualizer)(grid, streams)


def grid_with_pilots(mask: np.ndarray, pilots: np.ndarray) -> Any:
    """Return the `ResourceGrid` of a `mask` and `pilots`, both [streams, symbols, subcarriers]."""
    streams, symbols, subcarriers = mask.shape
    values = pilots[mask].reshape(1, streams, -1).astype(np.complex64)
    pattern = _single(ofdm.PilotPattern)(mask[None], values)
    return _single(ofdm.ResourceGrid)(
        symbols, subcarriers, _ANY_SPACING, 1, streams, pilot_pattern=pattern
    )


def pam_levels(order: int) -> np.ndarray:
    """Return the in-phase amplitudes of Sionna's QAM, indexed by a symbol's even bits.

    The odd bits select the quadrature amplitude in the same way.
    """
    points = mapping.qam(order, precision="double").reshape([2] * order)
    return np.asarray(points[(slice(None), 0) * (order // 2)].real.ravel())
