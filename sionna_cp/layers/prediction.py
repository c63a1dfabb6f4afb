"""Wiener prediction of a channel from its noisy past, with a Doppler spectrum fitted to that past.

Each delay tap has its own spectrum, which all pairs of antennas share. It is fitted by a
fixed-point iteration towards the maximum of the Gaussian likelihood.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.search import covariance as cov
from sionna_cp.search.scorer import response

_ITERATIONS = 12
# The spectrum has this many frequencies for each one that the past instants can resolve.
_OVERSAMPLING = 4
# More subcarriers than this are split into interleaved combs, which share their taps' spectra.
_MOST_TAPS = 128
# The limits of the noise relative to a tap's power. They keep single precision accurate.
_NOISE_LIMITS = 1e-4, 1e6


class Prediction(NamedTuple):
    """Both fields are [batch, future, antenna pairs, subcarriers]."""

    #: The expected channel. It shrinks towards zero as the channel becomes unpredictable.
    mean: Tensor
    #: A sample of the prediction error. `mean + error` has the power of the true channel.
    error: Tensor


def doppler_grid(past: Sequence[float]) -> np.ndarray:
    """Return the frequencies of the spectrum, across the range that `past` leaves unambiguous."""
    step = np.diff(np.sort(past)).min()
    count = _OVERSAMPLING * round(np.ptp(past) / step + 1) + 1
    return np.asarray((np.arange(count) - count // 2) / (count * step))


def predict(h: Tensor, no: Tensor, past: Sequence[float], future: Tensor) -> Prediction:
    """Predict the channel at the instants `future` from its estimates at the instants `past`.

    `h` is [batch, past, antenna pairs, subcarriers], with white noise of variance `no` [batch].
    """
    _, count, pairs, subcarriers = h.shape
    taps = _to_taps(h)
    covariance = ops.stop_gradient(cov.covariance_of(ops.conj(ops.swapaxes(taps, 2, 3))))
    power = ops.mean(cov.diagonal_of(covariance), axis=-1)
    scale = cov.inverse_or_zero(power)
    noise = ops.clip(ops.stop_gradient(no)[:, None] * taps.shape[3] * scale, *_NOISE_LIMITS)

    frequencies = doppler_grid(past)
    steering = np.exp(2j * np.pi * np.outer(frequencies, past))
    spectrum, inverse = _fit(cov.times(covariance, scale[..., None, None]), noise, steering)
    angles = 2 * math.pi * future[:, None] * backend.like(frequencies, future)
    ahead = cov.times(backend.to_complex(ops.cos(angles), ops.sin(angles)), spectrum[:, :, None])
    correlation = ops.matmul(ahead, backend.like(steering.conj(), ahead))
    weights = ops.matmul(correlation, inverse)

    explained = ops.sum(ops.real(weights * ops.conj(correlation)), axis=-1)
    deviation = ops.sqrt(ops.relu(ops.sum(spectrum, axis=-1, keepdims=True) - explained))
    # The error has the tap's spatial covariance, and so have the past estimates. In quadrature,
    # they add their power to a channel that hardly moves, and not their amplitude.
    samples = 1j * ops.take(taps, np.arange(future.shape[0]) % count, axis=2)
    found = ops.matmul(weights, taps), cov.times(samples, deviation[..., None])
    return Prediction(*(_from_taps(x, pairs, subcarriers) for x in found))


def _fit(covariance: Tensor, noise: Tensor, steering: np.ndarray) -> tuple[Tensor, Tensor]:
    """Return the Doppler spectrum [..., frequencies], and the inverse of its noisy covariance.

    `covariance` [..., past, past] is the measured one, at unit power. `steering` is
    [frequencies, past].
    """
    frequencies, count = steering.shape
    outer = (steering[:, :, None] * steering[:, None].conj()).reshape(frequencies, -1)
    real, imag = backend.like(outer.real, noise), backend.like(outer.imag, noise)
    loading = noise[..., None] * backend.like(np.eye(count).ravel(), noise)

    def inverse_for(spectrum: Tensor) -> Tensor:
        model = backend.to_complex(ops.matmul(spectrum, real) + loading, ops.matmul(spectrum, imag))
        return _inverse(ops.reshape(model, ops.shape(covariance)))

    def at_each_frequency(matrix: Tensor) -> Tensor:
        flat = ops.reshape(matrix, ops.shape(loading))
        parts = zip((ops.real(flat), ops.imag(flat)), (real, imag), strict=True)
        return sum(ops.matmul(x, ops.transpose(table)) for x, table in parts)

    def improve(_: Tensor, spectrum: Tensor) -> Tensor:
        inverse = inverse_for(spectrum)
        measured = at_each_frequency(ops.matmul(ops.matmul(inverse, covariance), inverse))
        return spectrum * ops.relu(measured) * cov.inverse_or_zero(at_each_frequency(inverse))

    flat = 0 * noise[..., None] + backend.like(np.full(frequencies, 1 / frequencies), noise)
    spectrum = ops.fori_loop(0, _ITERATIONS, improve, flat)
    return spectrum, inverse_for(spectrum)


def _inverse(matrix: Tensor) -> Tensor:
    """Invert positive definite matrices [..., n, n] by Gauss-Jordan elimination.

    XLA has no fast inverse of small complex matrices.
    """
    n = matrix.shape[-1]

    def eliminate(k: Tensor, a: Tensor) -> Tensor:
        is_pivot = ops.arange(n, dtype="int32") == k
        unit = ops.cast(is_pivot, backend.dtype_of(a))
        row, column = ops.take(a, k, axis=-2), ops.take(a, k, axis=-1)
        pivot = ops.real(ops.take(row, k, axis=-1))[..., None]
        row = cov.times(ops.where(is_pivot, unit, row), 1 / pivot)[..., None, :]
        others = ops.where(is_pivot, 0 * a, a) - column[..., None] * row
        return ops.where(is_pivot[:, None], row, others)

    return ops.fori_loop(0, n, eliminate, matrix)


def _combs(subcarriers: int) -> tuple[int, np.ndarray]:
    """Return the number of interleaved combs, and the unitary DFT from one comb to its taps."""
    combs = math.ceil(subcarriers / _MOST_TAPS)
    return combs, np.fft.ifft(np.eye(math.ceil(subcarriers / combs)), norm="ortho")


def _to_taps(h: Tensor) -> Tensor:
    """Map [batch, instants, pairs, subcarriers] to [batch, taps, instants, pairs x combs]."""
    _, instants, pairs, subcarriers = h.shape
    combs, dft = _combs(subcarriers)
    h = ops.take(h, np.minimum(np.arange(combs * len(dft)), subcarriers - 1), axis=3)
    h = ops.swapaxes(ops.reshape(h, (-1, instants, pairs, len(dft), combs)), 3, 4)
    taps = backend.to_complex(*response(h, backend.like(dft, h)))
    return ops.transpose(ops.reshape(taps, (-1, instants, pairs * combs, len(dft))), (0, 3, 1, 2))


def _from_taps(taps: Tensor, pairs: int, subcarriers: int) -> Tensor:
    """Undo `_to_taps`."""
    (combs, dft), instants = _combs(subcarriers), taps.shape[2]
    taps = ops.transpose(taps, (0, 2, 3, 1))
    h = backend.to_complex(*response(taps, backend.like(dft.conj(), taps)))
    h = ops.swapaxes(ops.reshape(h, (-1, instants, pairs, combs, len(dft))), 3, 4)
    return ops.reshape(h, (-1, instants, pairs, combs * len(dft)))[..., :subcarriers]
