"""How much a codebook loses on a sample of channels."""

from typing import Any

import numpy as np

from sionna_cp.backend import to_numpy
from sionna_cp.codebooks.base import Codebook
from sionna_cp.search.best import best_codeword
from sionna_cp.search.limits import egt_gain, mrt_gain


def quantization_error(codebook: Codebook, h: Any, exact: bool = True) -> float:
    """Return the mean squared chordal distance from the best beam to its nearest codeword.

    `h` is a sample of channels [..., 1, num_tx_ant]. `exact` is as for `best_codeword`.
    """
    ideal = to_numpy(mrt_gain(h))
    if np.shape(h)[-2] != 1:
        raise ValueError(f"h must have one receive antenna, got shape {tuple(np.shape(h))}.")
    if not (ideal > 0).all():
        raise ValueError("h must hold only finite, nonzero channels, as others have no direction.")
    gain = to_numpy(best_codeword(codebook, h, exact=exact).gain)
    return float(np.mean(1 - gain / ideal, dtype=float))


def normalized_distortion(codebook: Codebook, h: Any, exact: bool = True) -> float:
    """Return the share of EGT's mean gain that `codebook` loses.

    `h` is a sample of channels [..., num_rx_ant, num_tx_ant]. `exact` is as for `best_codeword`.
    """
    ideal = np.mean(to_numpy(egt_gain(h)), dtype=float)
    if not ideal > 0:
        raise ValueError(f"h must be finite and not all zero, got a mean EGT gain of {ideal}.")
    gain = to_numpy(best_codeword(codebook, h, exact=exact).gain)
    return float(1 - np.mean(gain, dtype=float) / ideal)
