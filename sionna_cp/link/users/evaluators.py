"""What the served users of a slot receive: rates, or decoded blocks."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_cp.channels.slots import Slots
from sionna_cp.grid import PILOT_SYMBOLS
from sionna_cp.link import sharing
from sionna_cp.link.compiled import equalizer
from sionna_cp.link.compiled.receiver import (
    Arrays,
    CompiledDetector,
    CompiledReceiver,
    Send,
    precoded,
    real_and_imaginary,
)
from sionna_cp.link.evaluators import Evaluator, Work
from sionna_cp.link.feedback import Case
from sionna_cp.link.grids import data_pilots
from sionna_cp.link.outcomes import Outcomes
from sionna_cp.link.power import peak_to_mean
from sionna_cp.link.similarity import Similarity
from sionna_cp.link.sounding import Sounding
from sionna_cp.link.users.pairing import Beams, Pairing
from sionna_cp.scenarios.setup import Setup

_PILOTS = list(PILOT_SYMBOLS)


class _UsersEvaluator(Evaluator):
    """Pairs the users, and scores slot by slot."""

    def __init__(self, setup: Setup, sounding: Sounding) -> None:
        super().__init__(setup)
        self._pair = Pairing(setup, sounding)

    @abc.abstractmethod
    def _slot(self, batch: Any, draws: np.ndarray, w: np.ndarray, no: float) -> dict[str, Any]:
        """Score the `draws` that are served with `w` [1, ports, served, subbands]."""

    def _score(self, batch: Any, beams: Beams, no: float, part: range) -> Outcomes:
        each = []
        for slot in part:
            served = np.flatnonzero(beams.served[slot])
            draws = slot * self._setup.scenario.users + served
            each.append(self._slot(batch, draws, beams.w[slot][:, :, served], no))
        return {name: np.array([x[name] for x in each]) for name in each[0]} | {
            "served": beams.served[part].sum(axis=1),
            "peak_to_mean": peak_to_mean(beams.w[part], self._setup),
        }


class RateEvaluator(_UsersEvaluator):
    """Each user has an LMMSE receiver that knows all streams' channels."""

    def prepare(self, slots: Slots) -> Callable[[Case], Work]:
        h, users = np.asarray(slots.actual), self._setup.scenario.users
        similarity = Similarity(h, self._setup.subbands, 1)

        def score(case: Case, beams: Beams, part: range) -> Outcomes:
            draws = range(part.start * users, part.stop * users)
            sgcs = similarity(case.feedback[1].used[draws], draws).reshape(-1, users).mean(axis=1)
            return self._score(h[:, 0, :, 0], beams, case.no, part) | {"sgcs": sgcs}

        return lambda case: functools.partial(score, case, self._pair(case))

    def _slot(self, batch: Any, draws: np.ndarray, w: np.ndarray, no: float) -> dict[str, Any]:
        setup, count = self._setup, self._setup.subcarriers
        w = real_and_imaginary(w)[0].take(setup.subbands.split_for(w.shape[-1]).of_subcarrier, -1)
        # Only the equaliser's SINR is wanted, so it gets one symbol in which nothing arrives.
        y, noise = np.zeros((2, setup.rx, 1, count), np.float32), np.full((1, count), no)
        x_hat, symbols = np.empty((1, 2, 1, count), np.float32), np.zeros(1, int)
        gains, sinr = np.empty(len(draws)), np.empty((len(draws), 1, 1, count), np.float32)
        for own, draw in enumerate(draws):
            gains[own], h_eff = precoded(batch[draw], w, own)
            equalizer.equalize_one(y, h_eff, noise, symbols, own, x_hat, sinr[own])
        rates = np.zeros(setup.scenario.users)
        rates[: len(draws)] = np.log2(1 + sinr.astype(float)).mean(axis=(1, 2, 3))
        return {"gain": gains.sum(), "sum_rate": rates.sum(), "user_rates": rates}


class BlockEvaluator(_UsersEvaluator):
    """Each served user has a block, and estimates all streams from their pilots."""

    def __init__(self, setup: Setup, sounding: Sounding) -> None:
        super().__init__(setup, sounding)
        transmitter, self._transmit = sharing.transmitter(setup)
        self._decode = CompiledReceiver(setup, transmitter).decode
        self._detectors = sharing.shared_cache(
            lambda streams: CompiledDetector(setup, streams, transmitter.order)
        )
        self._pilots = functools.cache(lambda n: data_pilots(setup.subcarriers, n)[:, _PILOTS])

    def prepare(self, slots: Slots) -> Callable[[Case], Work]:
        sent = self._transmit(self._setup.draws, slots.key, tf.constant(0))
        arrays = Arrays.of(np.asarray(slots.actual), sent)
        return lambda case: functools.partial(self._score, arrays, self._pair(case), case.no)

    def _slot(self, batch: Any, draws: np.ndarray, w: np.ndarray, no: float) -> dict[str, Any]:
        # Each user's grid was made as if it were alone. Now they take turns on the pilots.
        x = np.ascontiguousarray(batch.x[draws, :, 0].swapaxes(0, 1))
        x[0][:, _PILOTS] = self._pilots(len(draws))
        sends = (Send(batch.h[i], x, batch.noise[i], w, own) for own, i in enumerate(draws))
        gain, errors = 0.0, np.empty(len(draws), int)
        for own, (power, ratios) in enumerate(self._detectors(len(draws))(sends, no)):
            errors[own], _ = self._decode(iter([ratios]), batch.bits[draws[own]])
            gain += power
        return {
            "gain": gain,
            "sent_bits": len(draws) * batch.bits.shape[1],
            "bit_errors": errors.sum(),
            "block_errors": np.count_nonzero(errors),
        }
