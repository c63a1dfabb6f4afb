"""Greedy user selection for multi-user MIMO, from each user's reported precoder and CQI."""

import numpy as np

# The reported power is at least this fraction of the measured power, even if that is all noise.
_MIN_SIGNAL_FRACTION = 0.01


def reported_snrs(h_eff: np.ndarray, no: float, csi_no: float) -> np.ndarray:
    """Map `Rating.h_eff` to each user's CQI, the SNR of its own precoder at full power, [draws]."""
    power = (np.abs(h_eff) ** 2).sum(axis=(2, 3)).mean(axis=1)
    noise = h_eff.shape[2] * csi_no
    return np.asarray(np.maximum(power - noise, _MIN_SIGNAL_FRACTION * power) / no)


def greedy(
    v: np.ndarray, snrs: np.ndarray, shares: np.ndarray, alpha: float, most: int
) -> np.ndarray:
    """Select up to `most` users in each slot, and return the mask [slots, users] of those served.

    Each step adds the user who raises the predicted sum rate most, until no user raises it. The
    reported precoders `v` are [slots, subbands, ports, users], and `snrs` is [slots, users].
    `shares` [subbands] weights the subbands, and `alpha` regularises the zero forcing.
    """
    gram = np.moveaxis(v.conj().mT.astype(complex) @ v, 1, 3)
    served, slots = np.zeros(snrs.shape, bool), np.arange(len(snrs))
    members, best = np.zeros((len(slots), 0), int), np.full(len(slots), -np.inf)
    while len(slots) and members.shape[1] < most:
        others = np.nonzero(~served[slots])[1].reshape(len(slots), -1, 1)
        # Each candidate group is the selected users plus one more, [slots, candidates, size].
        groups = np.concatenate([members[:, None].repeat(others.shape[1], 1), others], axis=2)
        overlaps = gram[slots[:, None, None, None], groups[..., None], groups[..., None, :]]
        own = snrs[slots[:, None, None], groups][:, :, None]
        rates = _predicted_rates(np.moveaxis(overlaps, 4, 2), own, alpha) @ shares
        rises = rates.max(axis=1) > best
        slots, best = slots[rises], rates[rises].max(axis=1)
        members = groups[rises, rates[rises].argmax(axis=1)]
        served[slots, members[:, -1]] = True
    return served


def _predicted_rates(gram: np.ndarray, snrs: np.ndarray, alpha: float) -> np.ndarray:
    """Map Gram matrices `V^H V` [..., size, size] to predicted sum rates [...].

    The prediction takes each user's channel to be its reported precoder. With A = (V^H V + alpha
    I)^-1, `zero_force` sends the columns of V A, so the effective channel is V^H V A = I - alpha A.
    """
    size = gram.shape[-1]
    inverse = np.linalg.inv(gram + alpha * np.eye(size))
    squares, diagonal = inverse.real**2 + inverse.imag**2, np.einsum("...ii->...i", inverse).real
    powers = 1 / (size * np.maximum(diagonal - alpha * squares.sum(axis=-1), 1e-12))
    signal = (1 - alpha * diagonal) ** 2 * powers
    interference = alpha**2 * np.einsum("...ij,...j->...i", squares * (1 - np.eye(size)), powers)
    return np.asarray(np.log2(1 + snrs * signal / (1 + snrs * interference)).sum(axis=-1))
