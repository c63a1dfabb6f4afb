"""Signs in a file's values that they are not the frequency responses that they are taken for."""

import math

import numpy as np

from sionna_cp.channels import repeats
from sionna_cp.channels.files.draws import Draws

_MOST_DRAWS = 256
_MOST_VALUES = 1 << 19


def sample_of(draws: Draws) -> np.ndarray:
    """Return [draws, antenna pairs, subcarriers] of the first symbol, from all over the set."""
    count = min(len(draws), _MOST_DRAWS, max(8, _MOST_VALUES // math.prod(draws.shape)))
    numbers = np.linspace(0, len(draws) - 1, count).round().astype(int)
    h = np.stack([draws[i][:, :, 0].copy() for i in numbers]).reshape(count, -1, draws.shape[3])
    return np.asarray(h[h.any(axis=(1, 2))], complex)


def offset(h: np.ndarray, power_db: float) -> str | None:
    """Warn if a sample has a mean, which channels of random phase cannot have."""
    if not len(h):
        return None
    means = h.mean(axis=(1, 2))
    mean, power = means.mean(), np.mean(np.abs(h) ** 2)
    if abs(mean) ** 2 < 0.1 * power:
        return None
    # The chance that Gaussian draws without a mean agree as well as these.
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
    """Return why a sample's last axis seems to hold paths, and not subcarriers, if it does."""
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
    # Neighbouring subcarriers mostly point the same way, and paths do not.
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


def about_paths(sign: str, is_refused: bool = True) -> str:
    """Return what to do about such a sign, in words that follow the file's name."""
    return (
        f"{sign}, so that axis seems to hold paths or taps, as DeepMIMO's output in the time "
        "domain does. Generate it in the frequency domain, or save the paths as a and tau."
    ) + " If they are subcarriers, name the axes with channel_axes." * is_refused
