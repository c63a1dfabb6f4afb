"""The transmitter's side. It knows each user's report, and one SINR."""

import functools
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from sionna_cp.backend import Tensor, graph_function
from sionna_cp.layers.zero_forcing import DEFAULT_ALPHA, LEAST_ALPHA, zero_force
from sionna_cp.link.feedback import Case
from sionna_cp.link.power import within_limit
from sionna_cp.link.sounding import Sounding
from sionna_cp.scenarios.setup import Setup
from sionna_cp.search import covariance as cov

# Where noise explains all of the measured power, this share of it is still reported.
_LEAST_SHARE = 0.01


class Beams(NamedTuple):
    """What the transmitter does in each slot."""

    #: [slots, users]
    served: np.ndarray
    #: [slots, 1, ports, users, subbands], of total power 1 or less. Zero for those not served.
    w: np.ndarray


class Pairing:
    """Chooses users, zero-forces between them, and obeys the power limit."""

    def __init__(self, setup: Setup, sounding: Sounding) -> None:
        self._setup, self._sounding = setup, sounding
        asked = setup.scenario.regularization
        self._alpha = DEFAULT_ALPHA if isinstance(asked, str) else asked
        self._forced = graph_function(self._force, jit_compile=False)

    def __call__(self, case: Case) -> Beams:
        setup, users = self._setup, self._setup.scenario.users
        alpha = max(case.regularization or self._alpha, LEAST_ALPHA)
        asked, used = (w[: len(w) // users * users] for w in case.feedback[1][:2])
        used = used / np.maximum(np.linalg.norm(used, axis=2, keepdims=True), 1e-30)
        v = used.reshape(-1, users, *used.shape[2::2]).transpose(0, 3, 2, 1)
        served = np.ones((len(v), users), bool)
        if case.rated is not None:
            snrs = self._reported_snrs(case.rated[: len(asked)], asked, case.no).reshape(-1, users)
            shares = np.array(setup.subbands.split_for(v.shape[1]).sizes) / setup.subcarriers
            served = greedy(v, snrs, shares, alpha, setup.most_served)
        # One shape for all batches, so that it is traced once.
        pad = functools.partial(np.pad, pad_width=[(0, setup.batch_size - len(v))] + [(0, 0)] * 4)
        reports, chosen = pad(np.moveaxis(v, 1, 3)[:, None]), pad(served[:, None, None, :, None])
        w = self._forced(reports, chosen, np.full((1, 1), alpha, np.float32))
        return Beams(served, np.asarray(w)[: len(v)])

    def _reported_snrs(self, rated: np.ndarray, asked: np.ndarray, no: float) -> np.ndarray:
        """Return what each user expects of its own beam at full power, [draws]."""
        power = (np.abs(self._sounding.precoded(rated, asked)) ** 2).sum(axis=(2, 3)).mean(axis=1)
        noise = self._setup.rx * no * self._setup.scenario.estimates
        return np.asarray(np.maximum(power - noise, _LEAST_SHARE * power) / no)

    def _force(self, v: Tensor, served: Tensor, alpha: Tensor) -> Tensor:
        """Map reports and who is `served`, both laid out like `Beams.w`, to that."""
        served = tf.cast(served, tf.float32)
        shares = tf.math.divide_no_nan(served, tf.reduce_sum(served, axis=3, keepdims=True))
        w = zero_force(cov.times(v, served), alpha)
        w = within_limit(cov.times(w, tf.sqrt(shares)), self._setup)
        if self._setup.scenario.power_limit == "phase":  # That gave each column a like share.
            w = cov.times(w, tf.sqrt(shares * v.shape[3]))
        return w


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
