"""Kernels that lead from a slot's channel and precoder to each coded bit's likelihood ratio.

Complex arrays have their real and imaginary parts on a first axis of length 2. The last axis holds
the F subcarriers.
"""

import numpy as np

from sionna_cp.link.compiled.jit import kernel

# Log-likelihoods are clipped here, which is beyond the decoder's own limit.
_MIN_LOG_LIKELIHOOD = np.float32(-40)


@kernel
def precode(h: np.ndarray, w: np.ndarray, width: int, h_eff: np.ndarray) -> float:
    """Fill the effective channel `h_eff` [2, rx, streams, symbols, F], and return the gain.

    `h` is complex [rx, ports, symbols, F], and `w` is complex [ports, streams, precoders]. Each
    precoder covers `width` subcarriers.
    """
    _, rx, streams, symbols, count = h_eff.shape
    spread = _spread(w, width, count)
    real, imag = np.empty(count, np.float32), np.empty(count, np.float32)
    energy = 0.0
    for r in range(rx):
        for t in range(symbols):
            for s in range(streams):
                for f in range(count):
                    real[f] = imag[f] = 0
                for p in range(h.shape[1]):
                    for f in range(count):
                        a = h[r, p, t, f].real
                        b = h[r, p, t, f].imag
                        c = spread[0, p, s, f]
                        d = spread[1, p, s, f]
                        real[f] += a * c - b * d
                        imag[f] += a * d + b * c
                for f in range(count):
                    h_eff[0, r, s, t, f], h_eff[1, r, s, t, f] = real[f], imag[f]
                for f in range(count):
                    energy += real[f] * real[f] + imag[f] * imag[f]
    return energy / (symbols * count)


@kernel
def _spread(w: np.ndarray, width: int, count: int) -> np.ndarray:
    """Return the precoder of each of `count` subcarriers, [2, ports, streams, F]."""
    ports, streams, precoders = w.shape
    spread = np.empty((2, ports, streams, count), np.float32)
    for p in range(ports):
        for s in range(streams):
            for i in range(precoders):
                spread[0, p, s, i * width : (i + 1) * width] = w[p, s, i].real
                spread[1, p, s, i * width : (i + 1) * width] = w[p, s, i].imag
    return spread


@kernel
def propagate(
    h_eff: np.ndarray, x: np.ndarray, noise: np.ndarray, deviation: np.float32, y: np.ndarray
) -> None:
    """Fill the received grid `y` [2, rx, 14, F] with `h_eff x + deviation * noise`.

    `x` is [2, streams, 14, F], and `noise` has the shape of `y`.
    """
    _, rx, streams, channel_symbols, count = h_eff.shape
    for r in range(rx):
        for t in range(y.shape[2]):
            u = min(t, channel_symbols - 1)
            for part in range(2):
                sign = np.float32(2 * part - 1)
                for f in range(count):
                    y[part, r, t, f] = deviation * noise[part, r, t, f]
                for s in range(streams):
                    for f in range(count):
                        crossed = h_eff[1, r, s, u, f] * x[1 - part, s, t, f]
                        y[part, r, t, f] += h_eff[0, r, s, u, f] * x[part, s, t, f] + sign * crossed


@kernel
def estimate(
    y: np.ndarray,
    pilots: np.ndarray,
    taps: np.ndarray,
    weights: np.ndarray,
    in_time: np.ndarray,
    h_hat: np.ndarray,
) -> None:
    """Fill `h_hat` [2, rx, streams, 14, F] by interpolating the two `pilots` symbols of `y`.

    Each subcarrier combines the two pilot subcarriers in `taps` [streams, F, 2] with `weights`.
    `in_time` [14, 2] holds each OFDM symbol's weights for the two pilot symbols.
    """
    _, rx, streams, symbols, count = h_hat.shape
    ends = np.empty((2, count), np.float32)
    for part in range(2):
        for r in range(rx):
            for s in range(streams):
                for j in range(2):
                    for f in range(count):
                        ends[j, f] = (
                            weights[s, f, 0] * y[part, r, pilots[j], taps[s, f, 0]]
                            + weights[s, f, 1] * y[part, r, pilots[j], taps[s, f, 1]]
                        )
                for t in range(symbols):
                    early, late = in_time[t, 0], in_time[t, 1]
                    for f in range(count):
                        h_hat[part, r, s, t, f] = early * ends[0, f] + late * ends[1, f]


@kernel
def demap(
    x_hat: np.ndarray, sinr: np.ndarray, levels: np.ndarray, highest: np.float32, ratios: np.ndarray
) -> None:
    """Fill `ratios` [streams, 2, data symbols, bits, F] with P(0) / P(1), by exact APP demapping.

    The real and imaginary parts of a square QAM are demapped independently. `levels` holds the
    amplitudes of one part, indexed by their bit labels. The SINR is clipped at `highest`.
    """
    streams, _, symbols, bits, count = ratios.shape
    nearest, likelihood = np.empty(count, np.float32), np.empty(count, np.float32)
    sums = np.empty((bits, 2, count), np.float32)
    for s in range(streams):
        for part in range(2):
            for d in range(symbols):
                x, precision = x_hat[s, part, d], sinr[s, d]
                for f in range(count):
                    nearest[f] = np.inf
                for level in levels:
                    for f in range(count):
                        distance = (x[f] - level) * (x[f] - level)
                        nearest[f] = distance if distance < nearest[f] else nearest[f]
                for bit in range(bits):
                    for f in range(count):
                        sums[bit, 0, f] = sums[bit, 1, f] = 0
                for label in range(len(levels)):
                    level = levels[label]
                    for f in range(count):
                        excess = (x[f] - level) * (x[f] - level) - nearest[f]
                        likelihood[f] = _exp(
                            -excess * (precision[f] if precision[f] < highest else highest)
                        )
                    for bit in range(bits):
                        value = label >> (bits - 1 - bit) & 1
                        for f in range(count):
                            sums[bit, value, f] += likelihood[f]
                for bit in range(bits):
                    for f in range(count):
                        ratios[s, part, d, bit, f] = sums[bit, 0, f] / sums[bit, 1, f]


@kernel
def _exp(x: np.float32) -> np.float32:
    """Return exp(x) for x <= 0, to five digits. The library's exp would not be vectorised."""
    x = (x if x < 0 else np.float32(0)) if x > _MIN_LOG_LIKELIHOOD else _MIN_LOG_LIKELIHOOD
    x *= np.float32(1 / 32)
    y = np.float32(1)
    for n in range(9, 0, -1):
        y = np.float32(1) + y * x * np.float32(1 / n)
    for _ in range(5):
        y *= y
    return y


@kernel
def accumulate_bit_losses(
    ratios: np.ndarray, bits: np.ndarray, limit: np.float32, totals: np.ndarray
) -> None:
    """Fill `totals` [1 + elements] with the cumulative information loss over resource elements.

    An element's loss is the mean over its bits of log2(1 + P(wrong) / P(right)), with that ratio
    clipped at `limit`. `bits` holds the transmitted bits, in the shape of `ratios` or larger.
    """
    streams, _, symbols, count_bits, count = ratios.shape
    product, scale = np.empty(count), 1 / (2 * streams * count_bits * np.log(2))
    totals[:] = 0
    for d in range(symbols):
        for s in range(streams):
            for f in range(count):
                product[f] = 1
            for part in range(2):
                for bit in range(count_bits):
                    for f in range(count):
                        ratio = ratios[s, part, d, bit, f]
                        odds = ratio if bits[s, part, d, bit, f] else np.float32(1) / ratio
                        product[f] *= 1 + np.float64(odds if odds < limit else limit)
            for f in range(count):
                totals[1 + d * count + f] += scale * np.log(product[f])
    for i in range(symbols * count):
        totals[i + 1] += totals[i]
