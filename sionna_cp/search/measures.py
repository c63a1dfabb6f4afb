"""The paper's two measures of a codebook's quantisation loss, over a sample of channels."""

from typing import Any

import numpy as np

from sionna_cp.backend import to_numpy
from sionna_cp.codebooks.base import Codebook
from sionna_cp.search.best import best_codeword
from sionna_cp.search.limits import egt_gain, mrt_gain


def quantization_error(codebook: Codebook, h: Any, exact: bool = True) -> float:
    r"""Return a codebook's mean squared quantisation error over a sample of channels.

    This is the paper's Definition 3. It is the squared chordal distance from a channel's ideal
    beamformer to the nearest codeword, averaged over the channels :math:`\mathbf{h}`:

    .. math::

        \mathrm{E} \left[ 1 - \max_{\mathbf{w} \in \mathcal{C}}
        \frac{|\mathbf{h}\mathbf{w}|^2}{\|\mathbf{h}\|^2} \right] .

    Parameters
    ----------
    codebook : :class:`Codebook`
        The codebook to assess, of rank 1.
    h : [..., 1, num_tx_ant], `complex`
        A sample of channels with one receive antenna. Each must be finite and nonzero.
    exact : `bool`, (default `True`)
        Searches until every codeword is proved to be the best, or raises
        :class:`SearchLimitError`. `False` allows a faster search, which may overstate the error.
        Type-II, enhanced Type-II and sum codebooks have no exact search, and need `False`.

    Returns
    -------
    `float`
        The mean squared quantisation error, from 0 to 1.

    Examples
    --------
    >>> from sionna_cp import PSKCodebook
    >>> round(quantization_error(PSKCodebook(2, 2), [[3.0, 1.0j]]), 4)
    0.5
    """
    ideal = to_numpy(mrt_gain(h))
    if np.shape(h)[-2] != 1:
        raise ValueError(f"h must have one receive antenna, got shape {tuple(np.shape(h))}.")
    if not (ideal > 0).all():
        raise ValueError("h must hold only finite, nonzero channels, as others have no direction.")
    gain = to_numpy(best_codeword(codebook, h, exact=exact).gain)
    return float(np.mean(1 - gain / ideal, dtype=float))


def normalized_distortion(codebook: Codebook, h: Any, exact: bool = True) -> float:
    r"""Return the share of the mean gain of equal-gain transmission (EGT) that a codebook loses.

    This is the paper's Definition 4. With the gain :math:`G_\mathrm{EGT}` of :func:`egt_gain`, and
    means over the channels :math:`\mathbf{H}`, it is

    .. math::

        1 - \frac{\mathrm{E} [ \max_{\mathbf{w} \in \mathcal{C}} \|\mathbf{H}\mathbf{w}\|^2 ]}
        {\mathrm{E} [ G_\mathrm{EGT} ]} .

    Parameters
    ----------
    codebook : :class:`Codebook`
        The codebook to assess, of rank 1.
    h : [..., num_rx_ant, num_tx_ant], `complex`
        A sample of channels. They must be finite, and not all zero.
    exact : `bool`, (default `True`)
        Searches until every codeword is proved to be the best, or raises
        :class:`SearchLimitError`. `False` allows a faster search, which may overstate the loss.
        Type-II, enhanced Type-II and sum codebooks have no exact search, and need `False`.

    Returns
    -------
    `float`
        The normalised distortion, which is at most 1. It can be negative for a codebook without a
        constant envelope, as such a codebook can beat EGT.

    Examples
    --------
    >>> from sionna_cp import PSKCodebook
    >>> round(normalized_distortion(PSKCodebook(2, 2), [[3.0, 1.0j]]), 4)
    0.375
    """
    ideal = np.mean(to_numpy(egt_gain(h)), dtype=float)
    if not ideal > 0:
        raise ValueError(f"h must be finite and not all zero, got a mean EGT gain of {ideal}.")
    gain = to_numpy(best_codeword(codebook, h, exact=exact).gain)
    return float(1 - np.mean(gain, dtype=float) / ideal)
