"""Wiener filters that learn the channel's statistics from the very estimates that they filter.

A window of LS estimates is taken as Gaussian, with the likeliest of a ladder of delay profiles.
`xp` is NumPy, or `backend.tensor_numpy`, so that both receivers run this one code.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.backend import Tensor
from sionna_cp.grid import BLOCK, PILOT_SYMBOLS, SYMBOLS, Subbands

#: The subcarriers whose pilots are filtered together. NR calls it a bundle of two blocks.
_BUNDLE = 2 * BLOCK
_WIDEST_SOUNDING = 64
# A profile counts for this many ports and antennas, against the power seen at each of its delays.
_TRUST = 16
# The least power that is taken for a signal's, over the noise.
_FAINTEST = 1e-3
_DOPPLERS = 64
# What a filter usually keeps of the noise in a bundle, in dimensions.
_USUAL_DIMENSIONS = 3
# From half way between the pilot symbols, in units of their distance.
_TIMES = ((np.arange(SYMBOLS) - np.mean(PILOT_SYMBOLS)) / np.ptp(PILOT_SYMBOLS)).astype(np.float32)


class _Profiles(NamedTuple):
    """Delay profiles of unit power, in the eigenvectors of their covariance at the pilots."""

    #: [profiles, pilots]
    powers: np.ndarray
    #: [profiles, pilots, pilots], which take estimates to their coordinates.
    bases: np.ndarray
    #: [pilots, profiles x pilots], all those side by side.
    all_bases: np.ndarray
    #: [profiles, pilots, width], the covariance of each coordinate with each subcarrier.
    reach: np.ndarray


def _pilots(width: int, streams: int, stream: int) -> np.ndarray:
    return np.flatnonzero(np.arange(width) % BLOCK % streams == stream)


@functools.cache
def _profiles(width: int, streams: int = 1, stream: int = 0) -> _Profiles:
    pilots = _pilots(width, streams, stream)
    count, lags = len(pilots), (np.arange(width)[:, None] - pilots) / streams
    # First all delays that the pilots can tell apart, then ever shorter exponential profiles.
    # Those that start early suit channels whose time is counted from their strongest path.
    covariances = [np.sinc(lags) * np.exp(-0.5j * np.pi * lags)] + [
        np.exp(2j * np.pi * lags * early * spread) / (1 + 2j * np.pi * lags * spread)
        for spread in 0.5 ** np.arange(2, math.log2(count) + 5)
        for early in (0, 2)
    ]
    powers, vectors = np.linalg.eigh(np.array(covariances)[:, pilots])
    if streams == 1:  # The first has any basis for its eigenvectors. This one shows the delays.
        vectors[0] = np.fft.fft(np.eye(count), norm="ortho")
    bases = vectors.conj().astype(np.complex64)
    reach = np.ascontiguousarray((np.array(covariances) @ vectors).mT, np.complex64)
    return _Profiles(powers.clip(0).astype(np.float32), bases, np.hstack(list(bases)), reach)


def _windows(total: int, width: int) -> list[tuple[int, int, int]]:
    """Return (start, count, width) for the whole windows, and for a shorter one after them."""
    whole, rest = divmod(total, width)
    return [x for x in ((0, whole, width), (total - rest, 1, rest)) if x[1] * x[2]]


def _power(xp: Any, z: Tensor) -> Tensor:
    return xp.real(z) ** 2 + xp.imag(z) ** 2


def _above(xp: Any, z: Tensor, no: Tensor) -> Tensor:
    """Map estimates [..., snapshots, pilots] to the signal's power [...]."""
    return xp.maximum(xp.mean(_power(xp, z), axis=(-2, -1)) - no, _FAINTEST * no)


def _seen(xp: Any, z: Tensor, profiles: _Profiles) -> Tensor:
    """Map [batch, snapshots, pilots] to each coordinate's power, [batch, profiles, pilots]."""
    seen = xp.mean(_power(xp, xp.matmul(z, profiles.all_bases)), axis=1)
    return xp.reshape(seen, (-1, *profiles.powers.shape))


def _likeliest(xp: Any, seen: Tensor, expected: Tensor) -> Tensor:
    """Map powers [batch, profiles, pilots] to the profiles [batch] that explain them best."""
    return xp.argmin(xp.sum(seen / expected + xp.log(expected), axis=-1), axis=-1)


def filter_sounding(xp: Any, estimates: Tensor, no: Tensor) -> Tensor:
    """Filter LS estimates [batch, links, subcarriers], whose links share a delay profile.

    With this many links, the power at each delay can be measured, and corrects the profile.
    """
    _, links, total = estimates.shape
    parts, windows = [], math.ceil(total / _WIDEST_SOUNDING)
    for start, count, width in _windows(total, math.ceil(total / windows)):
        profiles, snapshots = _profiles(width), links * count
        z = xp.reshape(estimates[..., start : start + count * width], (-1, snapshots, width))
        seen, assumed = _seen(xp, z, profiles), _above(xp, z, no)[:, None, None] * profiles.powers
        found = (snapshots * (seen - no) + _TRUST * assumed) / (snapshots + _TRUST)
        signal = xp.maximum(found, assumed / _TRUST)
        best = _likeliest(xp, seen, signal + no)
        gains = xp.take_along_axis(signal / (signal + no), best[:, None, None], axis=1)
        basis = xp.take(profiles.bases, best, axis=0)
        kept = xp.matmul(xp.multiply(xp.matmul(z, basis), gains), xp.conj(xp.swapaxes(basis, 1, 2)))
        parts.append(xp.reshape(kept, (-1, links, count * width)))
    return xp.concatenate(parts, axis=-1)


@functools.cache
def _in_time() -> tuple[np.ndarray, np.ndarray]:
    """Return, for flat Doppler spectra of rising width, how to reach each symbol.

    These are the weights [dopplers, symbols, 2] of the pilot symbols' sum and difference, and the
    share of the power that they miss, [dopplers, symbols].
    """
    fine = np.linspace(0, 1, 4096)
    losses = (np.arange(_DOPPLERS).clip(0.1) / (_DOPPLERS - 1))[:, None] ** 2
    widths = np.interp(losses, 1 - np.sinc(fine), fine)
    early, late = (np.sinc(widths * (_TIMES - pilot)) for pilot in (-0.5, 0.5))
    shared = np.stack([late + early, late - early], axis=-1) / math.sqrt(2)
    weights = shared / (1 + np.sinc(widths)[..., None] * [1, -1])
    missed = 1 - (weights * shared).sum(axis=-1)
    return weights.astype(np.float32), missed.clip(0).astype(np.float32)


def filter_pilots(
    xp: Any, y: Tensor, no: Tensor, streams: int, precoded: Subbands
) -> tuple[Tensor, Tensor]:
    """Map the two pilot symbols [batch, rx, 2, F] to `h_eff` [batch, rx, streams, symbols, F].

    With it comes its error, summed over streams, [batch, symbols, F]. No window holds two of the
    `precoded` runs, which are whole resource blocks.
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
    """Map [batch, 2, snapshots, width] to [batch, symbols, snapshots x width], and its error."""
    _, _, snapshots, width = windows.shape
    profiles, z = (
        _profiles(width, streams, stream),
        xp.take(windows, _pilots(width, streams, stream), axis=3),
    )
    # With the mean Doppler shift taken out, the symbols' sum and difference are uncorrelated.
    turn = xp.angle(xp.sum(z[:, 1] * xp.conj(z[:, 0]), axis=(1, 2)))
    turns = xp.exp(xp.multiply(np.complex64(1j), turn[:, None] * _TIMES))
    early, late = (z[:, i] * xp.conj(turns[:, t, None, None]) for i, t in enumerate(PILOT_SYMBOLS))
    z = xp.stack([late + early, late - early], axis=1) * 0.5**0.5
    power = _above(xp, z, no)[..., None]

    best = _likeliest(xp, _seen(xp, z[:, 0], profiles), power[:, :1] * profiles.powers + no)
    powers, basis, reach = (
        xp.take(x, best, axis=0) for x in (profiles.powers, profiles.bases, profiles.reach)
    )
    gains = power / (power * powers[:, None] + no)
    coordinates = xp.multiply(xp.matmul(z, basis[:, None]), gains[:, :, None])
    h = xp.reshape(xp.matmul(coordinates, reach[:, None]), (-1, 2, snapshots * width))
    error = power * xp.maximum(1 - xp.matmul(gains, _power(xp, reach)), 0)

    mean = xp.mean(power, axis=1)
    loss = xp.minimum(power[:, 1] / mean, 1)[:, 0]
    doppler = xp.asarray(xp.sqrt(loss) * (_DOPPLERS - 1) + 0.5, np.int32)
    weights, missed = (xp.take(x, doppler, axis=0) for x in _in_time())
    return (
        xp.matmul(xp.multiply(weights, turns[..., None]), h),
        xp.matmul(weights**2, error) + (mean * missed)[..., None],
    )


def usual_noise(streams: int) -> float:
    """Return the error of all streams that noise usually leaves in `filter_pilots`, over `no`."""
    return streams * _USUAL_DIMENSIONS / (len(PILOT_SYMBOLS) * _BUNDLE)
