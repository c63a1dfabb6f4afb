"""Greedy selection of users and layers for multi-user MIMO, from the users' reports alone.

The transmitter takes each layer's channel to be its reported precoder, scaled by its CQI.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sionna_cp.link.adaptation import Rating

# The reported power is at least this fraction of the measured power, even if that is all noise.
_MIN_SIGNAL_FRACTION = 0.01


class Users(NamedTuple):
    """What the transmitter knows of each slot's users. A user's strongest layer comes first."""

    #: The reported precoders with unit columns, [slots, subbands, ports, users x highest rank].
    v: np.ndarray
    #: The CQI, as the SNR of each layer at the full power, [slots, users, highest rank].
    snrs: np.ndarray
    #: The reported ranks, [slots, users].
    ranks: np.ndarray
    #: The interference that the reports hide. It is the gain with which other users' beams are
    #: expected to reach a layer despite zero forcing, over the gain of the layer's own beam.
    leakage: float


class Rules(NamedTuple):
    """How `greedy` adds layers, and what it maximises."""

    #: The number of a user's layers that are added at once.
    step: int
    #: Maps the Shannon rate of a user's layers, averaged over them, and the number of layers in the
    #: slot, to the rate that each layer is expected to carry.
    rate: Callable[[np.ndarray, int], np.ndarray]
    most_layers: int
    #: Whether every user gets a layer, even if that lowers the sum rate.
    serves_all: bool


def mean_snrs(rating: Rating, no: float) -> np.ndarray:
    """Return the CQI at a fixed MCS: each layer's mean SNR at the full power, [draws, rank]."""
    _, _, rx, rank = rating.h_eff.shape
    power = rank * (np.abs(rating.h_eff) ** 2).sum(axis=2).mean(axis=1)
    return np.asarray(np.maximum(power - rx * rating.csi_no, _MIN_SIGNAL_FRACTION * power) / no)


def shannon_rate(rate: np.ndarray, _layers: int) -> np.ndarray:
    """The `Rules.rate` at a fixed MCS."""
    return rate


def column_powers(layers: np.ndarray, rank: int) -> np.ndarray:
    """Map each user's layers [slots, users] to the powers [slots, users x rank] of the columns.

    The served users share the power evenly, and so do the layers of each.
    """
    each = 1 / np.maximum(layers * np.count_nonzero(layers, axis=1, keepdims=True), 1)
    return np.where(np.arange(rank) < layers[..., None], each[..., None], 0).reshape(len(each), -1)


def greedy(users: Users, shares: np.ndarray, alpha: float, rules: Rules) -> np.ndarray:
    """Return the number of layers for each user, [slots, users].

    Each step adds the user or the further layer that raises the predicted sum rate most, until none
    raises it. `shares` [subbands] weights the subbands, and `alpha` regularises the zero forcing.
    """
    total, count, rank = users.snrs.shape
    gram = np.moveaxis(users.v.conj().mT.astype(complex) @ users.v, 1, 3)
    layers, slots = np.zeros((total, count), int), np.arange(total)
    members, best = np.zeros((total, 0), int), np.full(total, -np.inf)
    while len(slots) and (size := members.shape[1] + rules.step) <= rules.most_layers:
        is_forced = rules.serves_all and size <= count
        is_open = layers[slots] < (1 if is_forced else users.ranks[slots])
        # Each user's candidate is the selected columns plus its next, [slots, users, size].
        added = np.minimum(layers[slots, :, None] + np.arange(rules.step), rank - 1)
        added += rank * np.arange(count)[:, None]
        groups = np.concatenate([members[:, None].repeat(count, 1), added], axis=2)
        rows, candidates = np.nonzero(is_open)
        rates = np.full(is_open.shape, -np.inf)
        each = _layer_rates(users, gram, slots[rows], groups[rows, candidates], shares, alpha)
        rates[rows, candidates] = rules.rate(each, size).sum(axis=1)
        rises = (rates.max(axis=1) > best) | is_forced
        slots, best, chosen = slots[rises], rates[rises].max(axis=1), rates[rises].argmax(axis=1)
        members = groups[rises, chosen]
        layers[slots, chosen] += rules.step
    return layers


def _layer_rates(
    users: Users,
    gram: np.ndarray,
    slots: np.ndarray,
    columns: np.ndarray,
    shares: np.ndarray,
    alpha: float,
) -> np.ndarray:
    """Predict the Shannon rates [groups, size] of the `columns` [groups, size] in `slots` [groups].

    Each is the mean over its user's layers, which share one MCS. With A = (V^H V + alpha I)^-1,
    `zero_force` sends the columns of V A, so the effective channel is V^H V A = I - alpha A.
    """
    identity, owners = np.eye(columns.shape[1]), columns // users.snrs.shape[2]
    overlaps = gram[slots[:, None, None], columns[:, :, None], columns[:, None]]
    inverse = np.linalg.inv(np.moveaxis(overlaps, 3, 1) + alpha * identity)
    diagonal = np.einsum("...ii->...i", inverse).real
    norms = np.maximum(diagonal - alpha * _squared(inverse).sum(axis=-1), 1e-12)
    is_shared = owners[:, :, None] == owners[:, None]
    own = is_shared.sum(axis=2)
    served = (1 / own).sum(axis=1, keepdims=True)
    gains = _squared(identity - alpha * inverse) / (norms * (own * served)[:, None])[..., None, :]
    snrs = users.snrs.reshape(len(users.snrs), -1)[slots[:, None], columns]
    rates = shares @ np.log2(1 + _sinrs(gains, snrs, served, users.leakage))
    return np.asarray((is_shared @ rates[..., None])[..., 0] / own)


def predicted_sinrs(users: Users, layers: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Predict the SINRs [draws, highest rank, subbands] under precoders shaped like `users.v`."""
    slots, count, rank = users.snrs.shape
    served = np.count_nonzero(layers, axis=1, keepdims=True)
    gains, snrs = _squared(users.v.conj().mT @ w), users.snrs.reshape(slots, -1)
    return _sinrs(gains, snrs, served, users.leakage).mT.reshape(slots * count, rank, -1)


def _sinrs(gains: np.ndarray, snrs: np.ndarray, served: np.ndarray, leakage: float) -> np.ndarray:
    """Return the SINRs [groups, subbands, size] for `gains` |V^H W|^2 with one more axis of `size`.

    `snrs` is [groups, size], and `served` is the number of users, [groups, 1].
    """
    signal = np.einsum("...ii->...i", gains)
    interference = (gains * (1 - np.eye(gains.shape[-1]))).sum(axis=-1)
    interference += leakage * (1 - 1 / served[:, None])  # That is the other users' share of power.
    return np.asarray(snrs[:, None] * signal / (1 + snrs[:, None] * interference))


def _squared(z: np.ndarray) -> np.ndarray:
    return np.asarray(z.real**2 + z.imag**2)
