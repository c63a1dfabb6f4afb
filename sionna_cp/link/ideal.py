"""Gains and SINRs of a receiver with perfect knowledge of its effective channel, in NumPy."""

import numpy as np


def precoded(h: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Return the effective channels [batch, rx, streams, symbols, F], for F subcarriers.

    `h` is [batch, rx, ports, symbols, F], and `w` is [batch, ports, streams, F].
    """
    return np.asarray(np.einsum("brptf,bpsf->brstf", h, w))


def gains(h_eff: np.ndarray) -> np.ndarray:
    """Map effective channels to the mean received power of all streams, [batch]."""
    return np.asarray((h_eff.real**2 + h_eff.imag**2).mean(axis=(3, 4)).sum(axis=(1, 2)))


def matrices(h_eff: np.ndarray) -> np.ndarray:
    """Return the first symbol of `h_eff` in double precision, [batch, F, rx, streams]."""
    return np.moveaxis(h_eff[:, :, :, 0], 3, 1).astype(complex)


def lmmse_sinr(h_eff: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """Map the result of `matrices` to the SINRs after an LMMSE equaliser, [batch, F, streams]."""
    errors = np.linalg.inv(np.eye(h_eff.shape[-1]) + h_eff.conj().mT @ h_eff / noise)
    return np.asarray(np.maximum(1 / np.einsum("...ss->...s", errors).real - 1, 1e-30))
