"""Two measures of a set of evaluation points: a potential energy, and a simulated gain.

Both ends of a link must arrive at the same points. So every number here is an integer that floating
point holds exactly, or the result of one correctly rounded operation on such integers. No library's
random number generator is used.
"""

import functools

import numpy as np

_TURN = 4096
_AMPLITUDE = 1023
_PATHS = 6
_PATH_DECAY = 0.8
_RECEIVE_ANTENNAS = 2
# The largest phase step that a path adds between columns and between rows, in cycles. At a spacing
# of half a wavelength, these are 30 and 7 degrees off the user's direction.
_SPREAD = (1 / 4, 1 / 16)
# The weight of coherent against noncoherent combining of the polarisations. It is below 1, because
# two receive antennas agree only in part on the best co-phase.
_COHERENCE = 0.5
_SCORES_AT_ONCE = 1 << 16


def scrambled(shape: tuple[int, ...], limit: int, stream: int) -> np.ndarray:
    """Return fixed pseudo-random integers in range(limit), from the SplitMix64 generator."""
    state = np.arange(1, np.prod(shape) + 1, dtype=np.uint64) + np.uint64(stream << 32)
    z = state * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return ((z ^ (z >> np.uint64(31))) % np.uint64(limit)).astype(np.int64).reshape(shape)


@functools.lru_cache(maxsize=4)
def _circle(count: int, amplitude: int) -> np.ndarray:
    """Return `count` equally spaced phasors, with integer real and imaginary parts."""
    # The small rotation avoids exact halves, which could round either way.
    return np.asarray(np.round(amplitude * np.exp(2j * np.pi * (np.arange(count) / count + 1e-3))))


def _symbols(q: int, degree: int, points: np.ndarray) -> np.ndarray:
    """Return the symbols [num_ant, q^degree] of all codewords."""
    multiples = np.arange(q, dtype=np.int32)
    symbols, power = np.zeros((len(points), 1), np.int32), np.ones(len(points), np.int32)
    for _ in range(degree):
        power = (power * points % q).astype(np.int32)
        sums = symbols[:, :, None] + (power[:, None] * multiples)[:, None]
        symbols = (sums - sums // q * q).reshape(len(points), -1)
    return symbols


def potential_energy(q: int, degree: int, points: np.ndarray, polarizations: int) -> int:
    """Return the potential energy of a code, which is lower if its codewords are spread evenly.

    The energy is the sum of 1 / loss^3 over the other codewords, where the loss is the fraction of
    the gain that each gives up on a channel that matches the first codeword. The code is a group,
    so every choice of the first codeword gives the same sum.
    """
    amplitude = 1 << 16
    words = _circle(q, amplitude).take(_symbols(q, degree, points)[:, 1:])
    each = words.reshape(polarizations, -1, words.shape[1]).sum(axis=1)
    coherent, noncoherent = _power(each.sum(axis=0)), polarizations * _power(each).sum(axis=0)
    overlap = (_COHERENCE * coherent + (1 - _COHERENCE) * noncoherent) / (
        amplitude * len(points)
    ) ** 2
    inverse_loss = 1 / np.maximum(1 - overlap, 1e-4)
    return int((inverse_loss * inverse_loss * inverse_loss * 16).astype(np.int64).sum())


def _power(z: np.ndarray) -> np.ndarray:
    return np.asarray(z.real * z.real + z.imag * z.imag)


def scattered_channels(ports: np.ndarray, draws: int) -> np.ndarray:
    """Return channels [draws, num_rx_ant, num_ant] with a few paths around a random direction.

    `ports` [3, num_ant] holds the column, row and polarisation of each port. Each path has an
    independent phase for each polarisation and receive antenna.
    """
    phases = scrambled((draws, _RECEIVE_ANTENNAS, _PATHS, 2), _TURN, 0)[..., ports[2]]
    for axis, spread in enumerate(_SPREAD):
        reach = int(_TURN * spread)
        centre = scrambled((draws, 1, 1, 1), _TURN, 1 + axis)
        offset = scrambled((draws, 1, _PATHS, 1), 2 * reach + 1, 3 + axis) - reach
        phases = phases + (centre + offset) * ports[axis]
    weights = np.round(100 * _PATH_DECAY ** np.arange(_PATHS))[:, None]
    h = (weights * _circle(_TURN, 255)[phases % _TURN]).sum(axis=2)
    energy = _power(h).sum(axis=(1, 2), keepdims=True)
    # At this scale, sums of products with a codeword stay below 2^24.
    scale = 15_000 / np.sqrt(energy * ports.shape[1])
    return np.asarray(np.round(h.real * scale) + 1j * np.round(h.imag * scale))


def total_gain(q: int, degree: int, points: np.ndarray, h: np.ndarray) -> int:
    """Return the best codeword's gain, summed over the channels `h` from `scattered_channels`."""
    words = _circle(q, _AMPLITUDE).astype(np.complex64).take(_symbols(q, degree, points))
    parts = np.concatenate([words.real, words.imag])
    rows = np.block([[h.real, -h.imag], [h.imag, h.real]]).astype(np.float32).swapaxes(0, 1)
    flat, best = rows.reshape(-1, len(parts)), np.zeros(len(h), np.float32)
    step = max(64, _SCORES_AT_ONCE // len(flat))
    for start in range(0, parts.shape[1], step):
        response = flat @ parts[:, start : start + step]
        first, *others = np.square(response, out=response).reshape(len(rows), len(h), -1)
        for other in others:
            first += other
        best = np.maximum(best, first.max(axis=1))
    return int(best.astype(np.int64).sum())
