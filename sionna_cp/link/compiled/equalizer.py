"""Unbiased LMMSE equalisers. The arrays are laid out as in `detector.py`."""

import numpy as np

from sionna_cp.link.compiled.jit import kernel

# This many subcarriers are equalised at a time, so that their matrices stay in the cache.
_CHUNK = 240


@kernel
def equalize(
    y: np.ndarray,
    h_hat: np.ndarray,
    noise: np.ndarray,
    data: np.ndarray,
    x_hat: np.ndarray,
    sinr: np.ndarray,
) -> None:
    """Fill `x_hat` [streams, 2, len(data), F] and `sinr` [streams, len(data), F] by unbiased LMMSE.

    `noise` [14, F] is the noise variance plus the channel estimation error. `data` lists the OFDM
    symbols to equalise.
    """
    _, rx, streams, channel_symbols, total = h_hat.shape
    # These hold the augmented matrix [G | z], with G = H^H H + noise I and z = H^H y. Elimination
    # in place turns it into [G^-1 | G^-1 z].
    real, imag = np.empty((streams, streams + 1, _CHUNK)), np.empty((streams, streams + 1, _CHUNK))
    factor = np.empty((2, _CHUNK))
    for d in range(len(data)):
        t = data[d]
        u = min(t, channel_symbols - 1)
        for start in range(0, total, _CHUNK):
            count = min(_CHUNK, total - start)
            for i in range(streams):
                for j in range(streams + 1):
                    for f in range(count):
                        real[i, j, f] = noise[t, np.uint64(start + f)] * (i == j)
                        imag[i, j, f] = 0
                    for r in range(rx):
                        other_real = (
                            y[0, r, t, start:] if j == streams else h_hat[0, r, j, u, start:]
                        )
                        other_imag = (
                            y[1, r, t, start:] if j == streams else h_hat[1, r, j, u, start:]
                        )
                        own_real, own_imag = h_hat[0, r, i, u, start:], h_hat[1, r, i, u, start:]
                        for f in range(count):
                            a, b = np.float64(own_real[f]), np.float64(own_imag[f])
                            real[i, j, f] += a * other_real[f] + b * other_imag[f]
                            imag[i, j, f] += a * other_imag[f] - b * other_real[f]
            _eliminate(real, imag, factor, count)
            for s in range(streams):
                for f in range(count):
                    index = np.uint64(start + f)
                    error = noise[t, index] * real[s, s, f]
                    # Divide by the bias. A subcarrier without signal gives the estimate 0.
                    bias = 1 - error if error < 1 - 1e-12 else np.inf
                    x_hat[s, 0, d, index] = real[s, streams, f] / bias
                    x_hat[s, 1, d, index] = imag[s, streams, f] / bias
                    sinr[s, d, index] = (1 - error) / error


@kernel
def equalize_one(
    y: np.ndarray,
    h_hat: np.ndarray,
    noise: np.ndarray,
    data: np.ndarray,
    own: int,
    x_hat: np.ndarray,
    sinr: np.ndarray,
) -> None:
    """Equalise only the stream `own`, and treat the other streams as interference.

    The arguments are as in `equalize`, but `x_hat` and `sinr` have one stream. The matrices to
    invert are [rx, rx], however many streams there are.
    """
    _, rx, streams, channel_symbols, total = h_hat.shape
    # These hold the augmented matrix [R | h], where R is the covariance of interference plus noise.
    # Elimination leaves R^-1 h in its last column.
    real, imag = np.empty((rx, rx + 1, _CHUNK)), np.empty((rx, rx + 1, _CHUNK))
    factor, sums = np.empty((2, _CHUNK)), np.empty((3, _CHUNK))
    for d in range(len(data)):
        t = data[d]
        u = min(t, channel_symbols - 1)
        for start in range(0, total, _CHUNK):
            count = min(_CHUNK, total - start)
            for i in range(rx):
                for f in range(count):
                    real[i, rx, f] = h_hat[0, i, own, u, np.uint64(start + f)]
                    imag[i, rx, f] = h_hat[1, i, own, u, np.uint64(start + f)]
                for j in range(i + 1):
                    for f in range(count):
                        real[i, j, f] = noise[t, np.uint64(start + f)] * (i == j)
                        imag[i, j, f] = 0
                    for s in range(streams):
                        row_real, row_imag = h_hat[0, i, s, u, start:], h_hat[1, i, s, u, start:]
                        top_real, top_imag = h_hat[0, j, s, u, start:], h_hat[1, j, s, u, start:]
                        for f in range(count if s != own else 0):
                            a, b = np.float64(row_real[f]), np.float64(row_imag[f])
                            real[i, j, f] += a * top_real[f] + b * top_imag[f]
                            imag[i, j, f] += b * top_real[f] - a * top_imag[f]
                    for f in range(count if j < i else 0):
                        real[j, i, f], imag[j, i, f] = real[i, j, f], -imag[i, j, f]
            _eliminate(real, imag, factor, count)
            sums[:] = 0
            for i in range(rx):
                for f in range(count):
                    index, a, b = np.uint64(start + f), real[i, rx, f], imag[i, rx, f]
                    sums[0, f] += a * y[0, i, t, index] + b * y[1, i, t, index]
                    sums[1, f] += a * y[1, i, t, index] - b * y[0, i, t, index]
                    sums[2, f] += a * h_hat[0, i, own, u, index] + b * h_hat[1, i, own, u, index]
            for f in range(count):
                index = np.uint64(start + f)
                bias = sums[2, f] if sums[2, f] > 1e-12 else np.inf
                x_hat[0, 0, d, index], x_hat[0, 1, d, index] = (
                    sums[0, f] / bias,
                    sums[1, f] / bias,
                )
                sinr[0, d, index] = sums[2, f]


@kernel
def _eliminate(real: np.ndarray, imag: np.ndarray, factor: np.ndarray, count: int) -> None:
    """Run Gauss-Jordan elimination in place on augmented matrices [n, n + 1, count].

    Their square parts are positive definite, so no pivoting is needed.
    """
    n = len(real)
    for k in range(n):
        for f in range(count):
            factor[0, f] = 1 / real[k, k, f]
            real[k, k, f], imag[k, k, f] = 1, 0
        for j in range(n + 1):
            for f in range(count):
                real[k, j, f] *= factor[0, f]
                imag[k, j, f] *= factor[0, f]
        for i in range(n):
            if i == k:
                continue
            for f in range(count):
                factor[0, f], factor[1, f] = real[i, k, f], imag[i, k, f]
            for f in range(count):
                real[i, k, f] = imag[i, k, f] = 0
            for j in range(n + 1):
                for f in range(count):
                    real[i, j, f] -= factor[0, f] * real[k, j, f] - factor[1, f] * imag[k, j, f]
                for f in range(count):
                    imag[i, j, f] -= factor[0, f] * imag[k, j, f] + factor[1, f] * real[k, j, f]
