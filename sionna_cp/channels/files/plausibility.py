"""Heuristic checks that a file's values are frequency responses on the assumed grid.

Each check works on a sample of the draws, and returns a message or None.
"""

import math

import numpy as np

from sionna_cp.channels import repeats
from sionna_cp.channels.files.draws import Draws

_MAX_DRAWS = 256
_MAX_VALUES = 1 << 19
# Thresholds on 1 - |rho|^2, where rho is the correlation of neighbours. At 3.5 GHz and 30 kHz,
# reaching them takes a speed of 280 km/h or a delay spread of 1.7 microseconds.
_MAX_TIME_DECORRELATION, _MAX_FREQUENCY_DECORRELATION = 0.04, 0.1
# The phase slope in radians per subcarrier that linear interpolation can still follow.
_MAX_PHASE_SLOPE = 0.1


def sample_of(draws: Draws) -> np.ndarray:
    """Return a sample [draws, antenna pairs, first two symbols, subcarriers] of the whole set."""
    count = min(len(draws), _MAX_DRAWS, max(8, _MAX_VALUES // math.prod(draws.shape)))
    numbers = np.linspace(0, len(draws) - 1, count).round().astype(int)
    h = np.stack([draws[i][:, :, :2].copy() for i in numbers])
    h = h.reshape(count, -1, *h.shape[3:])
    return np.asarray(h[h[:, :, 0].any(axis=(1, 2))], complex)


def _correlations(h: np.ndarray) -> np.ndarray:
    """Map [draws, ..., count] to each draw's correlation between neighbours on the last axis.

    Draws that have no two nonzero neighbours are left out.
    """
    if not h.size:
        return np.zeros(0)
    before, after = (x.reshape(len(h), -1) for x in (h[..., :-1], h[..., 1:]))
    both = (before != 0) & (after != 0)
    norms = np.prod([np.linalg.norm(x * both, axis=1) for x in (before, after)], axis=0)
    return np.asarray((after * before.conj()).sum(axis=1)[norms > 0] / norms[norms > 0])


def _decorrelation(h: np.ndarray) -> float:
    """Return the median over draws of 1 - |rho|^2, where rho is the correlation of neighbours."""
    correlations = _correlations(h)
    return float(np.median(1 - np.abs(correlations) ** 2)) if len(correlations) else 0.0


def wide_time_step(h: np.ndarray) -> str | None:
    """Warn if the sample changes faster between OFDM symbols than a realistic channel does."""
    if (share := _decorrelation(h.swapaxes(2, 3))) < _MAX_TIME_DECORRELATION:
        return None
    return (
        "The channel file's time axis is read as OFDM symbols, but neighbours differ by "
        f"{share:.0%} of their power. If they are snapshots that lie further apart, set "
        "time_step_ms."
    )


def wide_frequency_step(h: np.ndarray) -> str | None:
    """Warn if one symbol of the sample changes unrealistically fast between subcarriers."""
    if (share := _decorrelation(h)) < _MAX_FREQUENCY_DECORRELATION:
        return None
    return (
        f"The channel file's subcarriers are read as neighbours, but differ by {share:.0%} of "
        "their power, which spoils the channel estimates. If they lie further apart, set "
        "frequency_step_khz, or name that axis blocks or subbands."
    )


def common_delay(h: np.ndarray, step: float) -> str | None:
    """Warn if the phase slope across subcarriers is far more than the delay spread explains.

    The file's values are `step` subcarriers apart.
    """
    correlations = _correlations(h)
    if not len(correlations):
        return None
    slopes = np.abs(np.angle(correlations))
    spreads = np.sqrt(np.maximum(1 - np.abs(correlations) ** 2, 0))
    if np.quantile(slopes - 2 * spreads, 0.75) < _MAX_PHASE_SLOPE * step:
        return None
    return (
        "The channel file's responses carry a delay that is common to their paths: the phase "
        f"turns by about {np.degrees(np.quantile(slopes, 0.75)) / step:.0f} degrees a subcarrier. "
        "A real receiver would synchronise, and this one's channel estimates suffer. Remove that "
        "phase ramp from each draw, or give the paths as a and tau."
    )


def offset(h: np.ndarray, power_db: float) -> str | None:
    """Warn if the sample has a significant mean, which channels of random phase cannot have."""
    if not len(h):
        return None
    means = h.mean(axis=(1, 2))
    mean, power = means.mean(), np.mean(np.abs(h) ** 2)
    if abs(mean) ** 2 < 0.1 * power:
        return None
    # Test the significance: the power below is the probability that zero-mean Gaussian draws agree
    # as closely as these.
    disagreement = max(0, 1 - abs(mean) ** 2 / np.mean(np.abs(means) ** 2))
    if disagreement ** (repeats.independent_draws(repeats.hashes(h)) - 1) > 1e-4:
        return None
    return (
        f"The channel file has a constant offset of about {mean * 10 ** (power_db / 20):.2g}. That "
        f"holds {abs(mean) ** 2 / power:.0%} of its power, and acts as a path from broadside. "
        "Unless it is one, subtract it. CsiNet's sets are centred on 0.5, and are in angle and "
        "delay."
    )


def sign_of_paths(h: np.ndarray) -> str | None:
    """Return the evidence, if any, that the sample's last axis holds paths and not subcarriers."""
    h = h[..., h.any(axis=(0, 1))]
    if h.shape[2] < 2:
        return None
    power = np.abs(h) ** 2 / np.sum(np.abs(h) ** 2, axis=(1, 2), keepdims=True)
    each = power.mean(axis=1)
    if len(h) >= 4 and np.mean((each[:, 0] > 0) & (each[:, -1] == 0)) > 0.25:
        return "has draws that end in zeros after differing numbers of subcarriers"
    norms = np.linalg.norm(h, axis=1)
    overlaps = np.abs((h[..., 1:] * h[..., :-1].conj()).sum(axis=1))
    lengths = norms[:, 1:] * norms[:, :-1]
    # The spatial signatures of neighbouring subcarriers are nearly parallel, unlike those of paths.
    if not lengths.any() or np.mean(overlaps[lengths > 0] / lengths[lengths > 0]) > 0.95:
        return None
    is_plane = np.ptp(power, axis=1).max() < 1e-3 * power.max()
    if is_plane and np.ptp(each, axis=1).max() > 0.1 * each.max():
        return "has a single plane wave on each subcarrier"
    quarter = max(1, each.shape[1] // 4)
    first, last = each[:, :quarter].sum(axis=1), each[:, -quarter:].sum(axis=1)
    if len(h) >= 4 and h[..., :quarter].size >= 32 and np.mean(first > 1.5 * last) > 0.9:
        return "has a power that falls from the first subcarrier to the last in nearly every draw"
    return None


def paths_message(sign: str, is_refused: bool = True) -> str:
    """Return the message for such evidence, worded to follow the file's name."""
    return (
        f"{sign}, so that axis seems to hold paths or taps, as DeepMIMO's output in the time "
        "domain does. Generate it in the frequency domain, or save the paths as a and tau."
    ) + " If they are subcarriers, name the axes with channel_axes." * is_refused
