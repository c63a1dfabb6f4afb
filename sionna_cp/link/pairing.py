"""Which users a slot serves. The transmitter knows each user's report, and one SINR."""

import numpy as np

# Where noise explains all of the measured power, this share of it is still reported.
_LEAST_SHARE = 0.01


def reported_snrs(h_eff: np.ndarray, no: float, is_estimated: bool) -> np.ndarray:
    """Map `Rating.h_eff` to what each user expects of its own beam at full power, [draws]."""
    power = (np.abs(h_eff) ** 2).sum(axis=(2, 3)).mean(axis=1)
    noise = h_eff.shape[2] * no * is_estimated
    return np.asarray(np.maximum(power - noise, _LEAST_SHARE * power) / no)


def greedy(
    v: np.ndarray, snrs: np.ndarray, shares: np.ndarray, alpha: float, most: int
) -> np.ndarray:
    """Add the user who raises the predicted sum rate most, while any does. Returns [slots, users].

    `v` is [slots, subbands, ports, users], `snrs` [slots, users], and `shares` [subbands].
    """
    gram = np.moveaxis(v.conj().mT.astype(complex) @ v, 1, 3)
    served, slots = np.zeros(snrs.shape, bool), np.arange(len(snrs))
    members, best = np.zeros((len(slots), 0), int), np.full(len(slots), -np.inf)
    while len(slots) and members.shape[1] < most:
        others = np.nonzero(~served[slots])[1].reshape(len(slots), -1, 1)
        # [slots, candidates, size]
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
    """Map `V^H V` [..., size, size] to sum rates [...], if each channel were its report.

    With A = (V^H V + alpha I)^-1, `zero_force` sends the columns of V A, and V^H V A = I - alpha A.
    """
    size = gram.shape[-1]
    inverse = np.linalg.inv(gram + alpha * np.eye(size))
    squares, diagonal = inverse.real**2 + inverse.imag**2, np.einsum("...ii->...i", inverse).real
    powers = 1 / (size * np.maximum(diagonal - alpha * squares.sum(axis=-1), 1e-12))
    wanted = (1 - alpha * diagonal) ** 2 * powers
    leaked = alpha**2 * np.einsum("...ij,...j->...i", squares * (1 - np.eye(size)), powers)
    return np.asarray(np.log2(1 + snrs * wanted / (1 + snrs * leaked)).sum(axis=-1))
