"""The schedule stage, which turns all users' reports into precoders, ranks and MCSs."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.backend import Tensor, graph_function, ops
from sionna_cp.grid import BLOCK, Subbands, interval_of
from sionna_cp.layers.zero_forcing import LEAST_ALPHA, zero_force
from sionna_cp.link import ideal, pairing
from sionna_cp.link.adaptation import Chooser, Rating
from sionna_cp.link.power import within_limit
from sionna_cp.scenarios.link_config import Stages
from sionna_cp.search import covariance as cov


class Schedule(NamedTuple):
    """What the transmitter does in each slot. The draws of a slot's users are consecutive.

    Only the outer loop's trial has several margins. There the other fields are for the first.
    """

    #: Each user's precoder by rank, [draws, ports, rank, subbands], and the rank that it reported,
    #: [slots, users].
    reported: dict[int, np.ndarray]
    ranks: np.ndarray
    #: The number of layers that each user is sent, [slots, users]. It is 0 for one left out.
    layers: np.ndarray
    #: The precoders [slots, ports, users x highest rank, subbands]. Their total power is at most 1.
    #: A user's layers are the first of its columns, and its other columns are zero.
    w: np.ndarray
    #: Indices into `JudgeConfig.formats`, [draws, margins].
    formats: np.ndarray

    def served(self, slots: np.ndarray) -> np.ndarray:
        """Return the draws that are sent a block in these slots."""
        rows, users = np.nonzero(self.layers[slots])
        return np.asarray(slots[rows] * self.layers.shape[1] + users)

    # These two run for every block, where lists are several times faster than small arrays.
    def partners(self, draw: int) -> list[int]:
        """Return the draws that are served in a draw's slot, with itself among them."""
        slot, user = divmod(draw, self.layers.shape[1])
        return [draw - user + i for i, count in enumerate(self.layers[slot].tolist()) if count]

    def beams(self, draw: int) -> tuple[np.ndarray, range]:
        """Return the precoder [ports, layers, subbands] of a draw's slot, and the draw's layers."""
        slot, user = divmod(draw, self.layers.shape[1])
        layers, top_rank = self.layers[slot].tolist(), max(self.reported)
        columns = [i * top_rank + j for i, count in enumerate(layers) for j in range(count)]
        first = sum(layers[:user])
        return self.w[slot].take(columns, axis=1), range(first, first + layers[user])


class Policy(NamedTuple):
    """The transmitter's settings that a study may tune for each scheme and SNR."""

    margins_db: Sequence[float]
    regularization: float
    #: As in `Point`.
    leakage: float
    rank_limit: int | None


class Scheduler:
    """Chooses the users, precoders, ranks and MCSs from the reports and the CQI alone.

    With one user at a fixed MCS, it only applies the power limit.
    """

    def __init__(self, stages: Stages) -> None:
        self._config, self._sounded = stages.schedule, list(stages.measure.sounded)
        self._band, self._top_rank = stages.judge.grid.subbands, stages.judge.ranks[-1]
        self._chooser = Chooser(stages.judge) if self._config.adapts else None
        self._graphs: dict[Any, Callable[..., Tensor]] = {}

    def __call__(
        self,
        reported: dict[int, np.ndarray],
        ratings: dict[int, Rating],
        no: float,
        policy: Policy,
        first: Schedule | None = None,
    ) -> Schedule:
        """Schedule a batch from the `reported` precoders for its slots, and from their `ratings`.

        Both are keyed by rank. There are no ratings where no CQI is needed. A retransmission gets
        new precoders, and keeps all else of its `first` schedule.
        """
        used, group = {rank: self.alone(w) for rank, w in reported.items()}, self._config.group
        count, chooser = len(used[self._top_rank]), self._chooser
        formats, ranks = np.zeros((count, 1), int), np.full(count, self._top_rank)
        if first:
            formats, ranks = first.formats, first.ranks.ravel()
        elif chooser:
            allowed = {r: x for r, x in ratings.items() if r <= (policy.rank_limit or r)}
            formats = chooser(allowed, no, policy.margins_db if group == 1 else [0.0])
            ranks = chooser.ranks[formats[:, 0]]
        w, by_slot = _at_ranks(used, ranks), ranks.reshape(-1, group)
        if group == 1:
            return Schedule(used, by_slot, by_slot, w, formats)

        users = self._users(w, ratings, by_slot, no, policy)
        alpha = max(policy.regularization, LEAST_ALPHA)
        layers = first.layers if first else self._layers(users, alpha)
        powers = pairing.column_powers(layers, self._top_rank).astype(np.float32)
        alphas = np.full((len(layers), 1), alpha, np.float32)
        w = self._run(_zero_forced, np.moveaxis(users.v, 1, 3), powers[:, None, :, None], alphas)
        if chooser and not first:
            sinrs = pairing.predicted_sinrs(users, layers, np.moveaxis(w, 3, 1))
            by_block = self._band.spread(sinrs)[..., ::BLOCK]
            formats = chooser.for_layers(by_block, layers, no, policy.margins_db)
        return Schedule(used, by_slot, layers, w, formats)

    def _users(
        self,
        w: np.ndarray,
        ratings: dict[int, Rating],
        ranks: np.ndarray,
        no: float,
        policy: Policy,
    ) -> pairing.Users:
        """Gather what the transmitter knows, with each user's strongest layer first."""
        snrs = np.zeros((len(w), self._top_rank))
        if ratings:
            cqi = self._chooser.layer_snrs if self._chooser else pairing.mean_snrs
            each = {rank: cqi(rating, no)[:, None, :, None] for rank, rating in ratings.items()}
            snrs = _at_ranks(each, ranks.ravel())[:, 0, :, 0]
        order = np.argsort(-snrs, axis=1, kind="stable")
        w = np.take_along_axis(w, order[:, None, :, None], axis=2)
        unit = w / np.maximum(np.linalg.norm(w, axis=1, keepdims=True), 1e-30)
        v = unit.reshape(*ranks.shape, *unit.shape[1:]).transpose(0, 4, 2, 1, 3)
        snrs = np.take_along_axis(snrs, order, axis=1).reshape(*ranks.shape, -1)
        return pairing.Users(v.reshape(*v.shape[:3], -1), snrs, ranks, policy.leakage)

    def _layers(self, users: pairing.Users, alpha: float) -> np.ndarray:
        """Return the number of layers for each user, [slots, users]."""
        config, chooser = self._config, self._chooser
        if not chooser and not config.is_greedy:
            return users.ranks
        # At a fixed MCS a block has a fixed size, so a user gets all of its layers or none.
        step, rate = (1, chooser.throughput) if chooser else (self._top_rank, pairing.shannon_rate)
        rules = pairing.Rules(step, rate, config.most_layers, serves_all=not config.is_greedy)
        return pairing.greedy(users, self._band.shares(users.v.shape[1]), alpha, rules)

    def alone(self, w: np.ndarray) -> np.ndarray:
        """Apply the power limit to a single user. With several, it comes after zero forcing."""
        is_limited = self._config.group == 1 and self._config.power_limit != "total"
        return self._run(within_limit, w) if is_limited else w

    def rating(self, csi: np.ndarray, csi_no: float, asked: np.ndarray, intervals: int) -> Rating:
        """Apply a report's precoders to the CSI [draws, rx, ports, instants, sounded subcarriers].

        `csi_no` is the variance of its noise. One CQI covers all instants and intervals.
        """
        band, count = self._band, max(csi.shape[3], intervals)
        each = [
            band.spread(self.alone(w))[..., self._sounded] for w in np.split(asked, intervals, 3)
        ]
        w = [each[interval_of(i, count, intervals)] for i in range(count)]
        h = np.split(csi[: len(asked)], csi.shape[3], axis=3)
        h_eff = [ideal.matrices(ideal.precoded(h[i % len(h)], x)) for i, x in enumerate(w)]
        power = (np.abs(np.concatenate(w, axis=3)) ** 2).sum(axis=1).mean(axis=-1)
        return Rating(np.concatenate(h_eff, axis=1), power, csi_no)

    def _run(self, function: Callable[..., Tensor], *arrays: np.ndarray) -> np.ndarray:
        """Run `function` as a graph. The inputs are padded to a full batch, to avoid retracing."""
        count, config = len(arrays[0]), self._config
        bound = functools.partial(function, limit=config.power_limit, band=self._band)
        key = function, arrays[0].shape[1:]
        graph = self._graphs.get(key) or self._graphs.setdefault(key, graph_function(bound, False))
        whole = (
            np.pad(x, [(0, config.batch_size - count)] + [(0, 0)] * (x.ndim - 1)) for x in arrays
        )
        return np.asarray(graph(*whole))[:count]


def _at_ranks(by_rank: dict[int, np.ndarray], ranks: np.ndarray) -> np.ndarray:
    """Pick each draw's entry of `by_rank` [draws, ports, rank, subbands], padded with zeros."""
    picked = np.zeros_like(by_rank[max(by_rank)])
    for rank, x in by_rank.items():
        picked[ranks == rank, :, :rank] = x[ranks == rank]
    return picked


def _zero_forced(v: Tensor, powers: Tensor, alpha: Tensor, limit: str, band: Subbands) -> Tensor:
    """Return the zero-forcing precoders, whose columns have these `powers`.

    `v` holds the reported precoders with unit norm, and has the axes of `Schedule.w`. `powers`
    broadcasts to it.
    """
    w = zero_force(cov.times(v, ops.sign(powers))[:, None], alpha)[:, 0]
    w = within_limit(cov.times(w, ops.sqrt(powers)), limit, band)
    # The "phase" limit gives every column equal power, so restore their own.
    return cov.times(w, ops.sqrt(powers * v.shape[2])) if limit == "phase" else w
