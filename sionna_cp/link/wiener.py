"""Wiener (LMMSE) channel estimation, with statistics that are estimated from the pilots.

A window of least-squares (LS) estimates is modelled as Gaussian. Its power delay profile is chosen
by maximum likelihood from a fixed set of candidates, and the filter is applied in the eigenbasis of
that profile's frequency covariance. For the data's pilots, a second filter then interpolates in
time, for an estimated Doppler shift and spread.

`xp` is NumPy, or comes from `backend.numpy_style`, so that both receivers share this code.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.backend import Tensor
from sionna_cp.grid import BLOCK, PILOT_SYMBOLS, SYMBOLS, Subbands

#: The number of subcarriers that are filtered together, which is a bundle of two resource blocks.
_BUNDLE = 2 * BLOCK
_MAX_CSI_RS_WINDOW = 64
# The weight of a candidate profile against the measured powers, as a number of snapshots.
_PRIOR_SNAPSHOTS = 16
# The floor of the estimated signal power, relative to the noise.
_MIN_SNR = 1e-3
_DOPPLERS = 64
# The typical number of noise dimensions that the filter passes in a bundle.
_TYPICAL_DIMENSIONS = 3
# Each OFDM symbol's time from midway between the pilot symbols, in units of their distance.
_TIMES = ((np.arange(SYMBOLS) - np.mean(PILOT_SYMBOLS)) / np.ptp(PILOT_SYMBOLS)).astype(np.float32)


class _Profiles(NamedTuple):
    """Candidate delay profiles of unit power, as eigendecompositions of their pilot covariances."""

    #: The eigenvalues, [profiles, pilots].
    powers: np.ndarray
    #: The matrices that map estimates to coordinates in each eigenbasis,
    #: [profiles, pilots, pilots].
    bases: np.ndarray
    #: The same matrices side by side, [pilots, profiles x pilots].
    all_bases: np.ndarray
    #: The covariance of each coordinate with each subcarrier, [profiles, pilots, width].
    cross_covariance: np.ndarray


def _pilots(width: int, streams: int, stream: int) -> np.ndarray:
    return np.flatnonzero(np.arange(width) % BLOCK % streams == stream)


@functools.cache
def _profiles(width: int, streams: int = 1, stream: int = 0) -> _Profiles:
    pilots = _pilots(width, streams, stream)
    count, lags = len(pilots), (np.arange(width)[:, None] - pilots) / streams
    # The first profile is uniform over all delays that the pilots can resolve. The others are
    # exponential, with ever shorter delay spreads. Those that start at a negative delay suit
    # channels whose timing refers to their strongest path.
    covariances = [np.sinc(lags) * np.exp(-0.5j * np.pi * lags)] + [
        np.exp(2j * np.pi * lags * early * spread) / (1 + 2j * np.pi * lags * spread)
        for spread in 0.5 ** np.arange(2, math.log2(count) + 5)
        for early in (0, 2)
    ]
    powers, vectors = np.linalg.eigh(np.array(covariances)[:, pilots])
    # The first covariance is the identity, so any basis will do. The DFT separates the delays.
    if streams == 1:
        vectors[0] = np.fft.fft(np.eye(count), norm="ortho")
    bases = vectors.conj().astype(np.complex64)
    cross_covariance = np.ascontiguousarray((np.array(covariances) @ vectors).mT, np.complex64)
    return _Profiles(
        powers.clip(0).astype(np.float32), bases, np.hstack(list(bases)), cross_covariance
    )


def _windows(total: int, width: int) -> list[tuple[int, int, int]]:
    """Return (start, count, width) for the whole windows, and for a shorter one after them."""
    whole, rest = divmod(total, width)
    return [x for x in ((0, whole, width), (total - rest, 1, rest)) if x[1] * x[2]]


def _power(xp: Any, z: Tensor) -> Tensor:
    return xp.real(z) ** 2 + xp.imag(z) ** 2


def _signal_power(xp: Any, z: Tensor, no: Tensor) -> Tensor:
    """Map estimates [..., snapshots, pilots] to their mean power minus the noise, [...]."""
    return xp.maximum(xp.mean(_power(xp, z), axis=(-2, -1)) - no, _MIN_SNR * no)


def _measured_powers(xp: Any, z: Tensor, profiles: _Profiles) -> Tensor:
    """Map [batch, snapshots, pilots] to powers in each eigenbasis, [batch, profiles, pilots]."""
    measured = xp.mean(_power(xp, xp.matmul(z, profiles.all_bases)), axis=1)
    return xp.reshape(measured, (-1, *profiles.powers.shape))


def _most_likely_profile(xp: Any, measured: Tensor, expected: Tensor) -> Tensor:
    """Map measured and expected powers to the index of the maximum-likelihood profile, [batch]."""
    return xp.argmin(xp.sum(measured / expected + xp.log(expected), axis=-1), axis=-1)


def filter_sounding(xp: Any, estimates: Tensor, no: Tensor) -> Tensor:
    """Denoise the CSI-RS's LS estimates [batch, links, subcarriers].

    A link is a pair of a port and a receive antenna, and all links share one delay profile. There
    are enough of them to measure the power at each delay, so the filter uses a weighted mean of the
    measured powers and those of the candidate profile.
    """
    _, links, total = estimates.shape
    parts, windows = [], math.ceil(total / _MAX_CSI_RS_WINDOW)
    for start, count, width in _windows(total, math.ceil(total / windows)):
        profiles, snapshots = _profiles(width), links * count
        z = xp.reshape(estimates[..., start : start + count * width], (-1, snapshots, width))
        measured, prior = (
            _measured_powers(xp, z, profiles),
            _signal_power(xp, z, no)[:, None, None] * profiles.powers,
        )
        posterior = (snapshots * (measured - no) + _PRIOR_SNAPSHOTS * prior) / (
            snapshots + _PRIOR_SNAPSHOTS
        )
        signal = xp.maximum(posterior, prior / _PRIOR_SNAPSHOTS)
        best = _most_likely_profile(xp, measured, signal + no)
        gains = xp.take_along_axis(signal / (signal + no), best[:, None, None], axis=1)
        basis = xp.take(profiles.bases, best, axis=0)
        filtered = xp.matmul(
            xp.multiply(xp.matmul(z, basis), gains), xp.conj(xp.swapaxes(basis, 1, 2))
        )
        parts.append(xp.reshape(filtered, (-1, links, count * width)))
    return xp.concatenate(parts, axis=-1)


@functools.cache
def _time_interpolators() -> tuple[np.ndarray, np.ndarray]:
    """Return the Wiener interpolators in time, for flat Doppler spectra of increasing width.

    The results are the weights [dopplers, symbols, 2] of the sum and the difference of the pilot
    symbols, and the interpolation error relative to the channel's power, [dopplers, symbols].
    """
    fine = np.linspace(0, 1, 4096)
    losses = (np.arange(_DOPPLERS).clip(0.1) / (_DOPPLERS - 1))[:, None] ** 2
    widths = np.interp(losses, 1 - np.sinc(fine), fine)
    early, late = (np.sinc(widths * (_TIMES - pilot)) for pilot in (-0.5, 0.5))
    shared = np.stack([late + early, late - early], axis=-1) / math.sqrt(2)
    weights = shared / (1 + np.sinc(widths)[..., None] * [1, -1])
    time_error = 1 - (weights * shared).sum(axis=-1)
    return weights.astype(np.float32), time_error.clip(0).astype(np.float32)


def filter_pilots(
    xp: Any, y: Tensor, no: Tensor, streams: int, precoded: Subbands
) -> tuple[Tensor, Tensor]:
    """Map the two pilot symbols [batch, rx, 2, F] to `h_eff` [batch, rx, streams, symbols, F].

    The second result is the error variance, summed over streams, [batch, symbols, F]. `precoded`
    gives the subbands of constant precoder, which are whole resource blocks. No filter window
    crosses a boundary between them.
    """
    bundle = _BUNDLE if precoded.number == 1 or not precoded.width % _BUNDLE else BLOCK
    rx, estimates, errors = y.shape[1], [], []
    for start, count, width in _windows(y.shape[-1], bundle):
        part = xp.swapaxes(y[..., start : start + count * width], 1, 2) * streams**-0.5
        part = xp.reshape(part, (-1, 2, rx * count, width))
        each = [_filter_stream(xp, part, no / streams, streams, i) for i in range(streams)]
        spread = (-1, SYMBOLS, rx, count * width)
        h = xp.stack([xp.swapaxes(xp.reshape(x, spread), 1, 2) for x, _ in each], axis=2)
        estimates.append(h)
        errors.append(xp.tile(sum(error for _, error in each), (1, 1, count)))
    return xp.concatenate(estimates, axis=-1), xp.concatenate(errors, axis=-1)


def _filter_stream(
    xp: Any, windows: Tensor, no: Tensor, streams: int, stream: int
) -> tuple[Tensor, Tensor]:
    """Estimate one stream's channel from the pilot symbols [batch, 2, snapshots, width].

    Returns the estimate [batch, symbols, snapshots x width], and its error variance
    [batch, symbols, width].
    """
    _, _, snapshots, width = windows.shape
    profiles, z = (
        _profiles(width, streams, stream),
        xp.take(windows, _pilots(width, streams, stream), axis=3),
    )
    # Once the mean Doppler shift is removed, the sum and the difference of the two pilot symbols
    # are uncorrelated, and can be filtered separately.
    phase_step = xp.angle(xp.sum(z[:, 1] * xp.conj(z[:, 0]), axis=(1, 2)))
    phasors = xp.exp(xp.multiply(np.complex64(1j), phase_step[:, None] * _TIMES))
    early, late = (
        z[:, i] * xp.conj(phasors[:, t, None, None]) for i, t in enumerate(PILOT_SYMBOLS)
    )
    z = xp.stack([late + early, late - early], axis=1) * 0.5**0.5
    power = _signal_power(xp, z, no)[..., None]

    best = _most_likely_profile(
        xp, _measured_powers(xp, z[:, 0], profiles), power[:, :1] * profiles.powers + no
    )
    powers, basis, cross_covariance = (
        xp.take(x, best, axis=0)
        for x in (profiles.powers, profiles.bases, profiles.cross_covariance)
    )
    gains = power / (power * powers[:, None] + no)
    coordinates = xp.multiply(xp.matmul(z, basis[:, None]), gains[:, :, None])
    h = xp.reshape(xp.matmul(coordinates, cross_covariance[:, None]), (-1, 2, snapshots * width))
    error = power * xp.maximum(1 - xp.matmul(gains, _power(xp, cross_covariance)), 0)

    mean = xp.mean(power, axis=1)
    loss = xp.minimum(power[:, 1] / mean, 1)[:, 0]
    doppler = xp.asarray(xp.sqrt(loss) * (_DOPPLERS - 1) + 0.5, np.int32)
    weights, time_error = (xp.take(x, doppler, axis=0) for x in _time_interpolators())
    return (
        xp.matmul(xp.multiply(weights, phasors[..., None]), h),
        xp.matmul(weights**2, error) + (mean * time_error)[..., None],
    )


def typical_noise_error(streams: int) -> float:
    """Return the typical error of `filter_pilots` due to noise, summed over streams, over `no`."""
    return streams * _TYPICAL_DIMENSIONS / (len(PILOT_SYMBOLS) * _BUNDLE)
