"""The schedule stage, which turns all users' reports into precoders, ranks and MCSs."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.backend import Tensor, graph_function, ops
from sionna_cp.grid import Subbands, interval_of
from sionna_cp.layers.zero_forcing import LEAST_ALPHA, zero_force
from sionna_cp.link import ideal, pairing
from sionna_cp.link.adaptation import Chooser, Rating
from sionna_cp.scenarios.link_config import Stages
from sionna_cp.search import covariance as cov

# A precoder within this tolerance of the power limit is left exactly as it is.
_ROUNDING = 1e-4


class Schedule(NamedTuple):
    """What the transmitter does in each slot. The draws of a slot's users are consecutive."""

    #: Whether each user is served, [slots, users].
    served: np.ndarray
    #: The precoders by rank, [slots, ports, users x rank, subbands]. Their total power is at most
    #: 1, and the columns of users who are not served are zero.
    w: dict[int, np.ndarray]
    #: Indices into `JudgeConfig.formats`, [slots, margins], and the ranks [slots] at the first
    #: margin.
    formats: np.ndarray
    ranks: np.ndarray
    #: Each user's reported precoder by rank, [draws, ports, rank, subbands].
    reported: dict[int, np.ndarray]

    def beams(self, slot: int) -> tuple[Sequence[int], np.ndarray]:
        """Return the draws that a slot serves, and their precoder [ports, streams, subbands]."""
        w, users = self.w[self.ranks[slot]][slot], self.served.shape[1]
        if users == 1:
            return [slot], w
        served = np.flatnonzero(self.served[slot])
        return (slot * users + served).tolist(), w[:, served]


class Scheduler:
    """Chooses the users, precoders, ranks and MCSs from the reports and the CQI alone.

    With one user at a fixed MCS, it only applies the power limit.
    """

    def __init__(self, stages: Stages) -> None:
        self._config, self._sounded = stages.schedule, list(stages.measure.sounded)
        self._grid, self._formats = stages.judge.grid, stages.judge.formats
        self._chooser = Chooser(stages.judge) if self._config.adapts else None
        self._graphs: dict[Any, Callable[..., Tensor]] = {}

    def __call__(
        self,
        reported: dict[int, np.ndarray],
        ratings: dict[int, Rating],
        no: float,
        margins_db: Sequence[float],
        regularization: float,
    ) -> Schedule:
        """Schedule a batch from the `reported` precoders for its slots, and from their `ratings`.

        Both are keyed by rank. There are no ratings where no CQI is needed.
        """
        config, top = self._config, max(reported)
        used = {rank: self.alone(w) for rank, w in reported.items()}
        served = np.ones((len(used[top]) // config.group, config.group), bool)
        formats, ranks = np.zeros((len(served), len(margins_db)), int), np.full(len(served), top)
        if self._chooser:
            formats = self._chooser(ratings, no, margins_db)
            ranks = np.array([f.rank for f in self._formats])[formats[:, 0]]
        if config.group == 1:
            return Schedule(served, used, formats, ranks, used)

        alpha = max(regularization, LEAST_ALPHA)
        unit = used[1] / np.maximum(np.linalg.norm(used[1], axis=1, keepdims=True), 1e-30)
        v = unit[:, :, 0].reshape(*served.shape, *unit.shape[1::2]).transpose(0, 3, 2, 1)
        if config.is_greedy:
            snrs = pairing.reported_snrs(ratings[1].h_eff, no, ratings[1].csi_no)
            shares = self._grid.subbands.shares(v.shape[1])
            served = pairing.greedy(
                v, snrs.reshape(served.shape), shares, alpha, config.most_served
            )
        alphas = np.full((len(v), 1), alpha, np.float32)
        w = self._run(_zero_forced, np.moveaxis(v, 1, 3), served[:, None, :, None], alphas)
        return Schedule(served, {1: w}, formats, ranks, used)

    def alone(self, w: np.ndarray) -> np.ndarray:
        """Apply the power limit to a single user. With several, it comes after zero forcing."""
        is_limited = self._config.group == 1 and self._config.power_limit != "total"
        return self._run(within_limit, w) if is_limited else w

    def rating(self, csi: np.ndarray, csi_no: float, asked: np.ndarray, intervals: int) -> Rating:
        """Apply a report's precoders to the CSI [draws, rx, ports, instants, sounded subcarriers].

        `csi_no` is the variance of its noise. One CQI covers all instants and intervals.
        """
        band, count = self._grid.subbands, max(csi.shape[3], intervals)
        each = [
            band.spread(self.alone(w))[..., self._sounded] for w in np.split(asked, intervals, 3)
        ]
        w = [each[interval_of(i, count, intervals)] for i in range(count)]
        h = np.split(csi[: len(asked)], csi.shape[3], axis=3)
        h_eff = [ideal.matrices(ideal.precoded(h[i % len(h)], x)) for i, x in enumerate(w)]
        return Rating(np.concatenate(h_eff, axis=1), np.concatenate(w, axis=3), csi_no)

    def _run(self, function: Callable[..., Tensor], *arrays: np.ndarray) -> np.ndarray:
        """Run `function` as a graph. The inputs are padded to a full batch, to avoid retracing."""
        count, config = len(arrays[0]), self._config
        bound = functools.partial(function, limit=config.power_limit, band=self._grid.subbands)
        key = function, arrays[0].shape[1:]
        graph = self._graphs.get(key) or self._graphs.setdefault(key, graph_function(bound, False))
        whole = (
            np.pad(x, [(0, config.batch_size - count)] + [(0, 0)] * (x.ndim - 1)) for x in arrays
        )
        return np.asarray(graph(*whole))[:count]


def _zero_forced(v: Tensor, served: Tensor, alpha: Tensor, limit: str, band: Subbands) -> Tensor:
    """Return the zero-forcing precoders, with equal power for each served user.

    `v` holds the reported precoders with unit norm, and has the axes of `Schedule.w`. The mask
    `served` broadcasts to it.
    """
    served = ops.cast(served, "float32")
    shares = ops.divide_no_nan(served, ops.sum(served, axis=2, keepdims=True))
    w = zero_force(cov.times(v, served)[:, None], alpha)[:, 0]
    w = within_limit(cov.times(w, ops.sqrt(shares)), limit, band)
    # The "phase" limit gives every column equal power, so restore the served users' shares.
    return cov.times(w, ops.sqrt(shares * v.shape[2])) if limit == "phase" else w


def within_limit(w: Tensor, limit: str, band: Subbands) -> Tensor:
    """Apply a `power_limit` to precoders [batch, ports, streams, subbands] of total power 1."""
    _, ports, streams, count = w.shape
    if limit == "total":
        return w
    if limit == "phase":
        is_even = ops.abs(cov.power(w) * ports * streams - 1) < _ROUNDING
        return ops.where(is_even, w, cov.phases_of(w) * (ports * streams) ** -0.5)
    load = ports * ops.sum(cov.power(w), axis=2, keepdims=True)
    if limit == "band":
        load = ops.sum(load * band.shares(count).astype(np.float32), axis=3, keepdims=True)
    peak = ops.max(load, axis=1, keepdims=True)
    return cov.times(w, ops.where(peak > 1 + _ROUNDING, ops.rsqrt(peak), 1.0))


def peak_to_mean(w: np.ndarray, band: Subbands) -> np.ndarray:
    """Return the strongest port's power over the ports' mean, averaged over the band, [batch]."""
    load = (np.abs(w.astype(complex)) ** 2).sum(axis=2)
    ratios = load.max(axis=1) / np.maximum(load.mean(axis=1), 1e-30)
    weights = band.shares(w.shape[-1]).astype(np.float32)
    return np.asarray(np.average(ratios, axis=-1, weights=weights))
