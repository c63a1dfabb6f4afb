"""What a batch's precoders achieve: their gain, decoded errors, or predicted ones."""

import abc
import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import tensorflow as tf

from sionna_cp.backend import graph_function
from sionna_cp.channels.slots import Slots
from sionna_cp.link import sharing
from sionna_cp.link.feedback import Case
from sionna_cp.link.outcomes import Outcomes
from sionna_cp.link.receiver import Receiver, lmmse_sinr
from sionna_cp.link.sharing import shared_cache
from sionna_cp.link.similarity import Similarity
from sionna_cp.link.sounding import Sounding
from sionna_cp.scenarios.scenario import BACKOFFS_DB
from sionna_cp.scenarios.setup import Setup

#: Gives the outcomes of some of a batch's slots. Threads may run several at once.
Work: TypeAlias = Callable[[range], Outcomes]


class Evaluator(abc.ABC):
    """One way to tell what happened in a slot."""

    #: Whether threads should share a case's slots.
    divisible = True

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    @abc.abstractmethod
    def prepare(self, slots: Slots) -> Callable[[Case], Work]:
        """Do what depends on neither scheme nor SNR, and return what does the rest."""


def default_decoder() -> str:
    """Return the faster receiver for this machine."""
    return "sionna" if tf.config.list_physical_devices("GPU") else "numba"


def _precoded(setup: Setup, h: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Map a batch's channels and precoders to [batch, rx, streams, symbols, subcarriers]."""
    subband_of = setup.subbands.split_for(w.shape[-1]).of_subcarrier
    return np.asarray(np.einsum("brptf,bpsf->brstf", h[:, 0, :, 0], w[:, 0][..., subband_of]))


def _gains(h_eff: np.ndarray) -> np.ndarray:
    return np.asarray((h_eff.real**2 + h_eff.imag**2).mean(axis=(3, 4)).sum(axis=(1, 2)))


def probe(
    setup: Setup, h: np.ndarray, w: np.ndarray, conjugated: np.ndarray, slots: int
) -> Outcomes:
    """Return the gains of two sets of precoders, as shares of each channel's power."""
    draws = slots * setup.scenario.users
    h = h[:draws, ..., :1, :]
    power = np.maximum(_gains(h[:, 0, :, 0]), 1e-30)
    shares = (_gains(_precoded(setup, h, x[:draws])) / power for x in (w, conjugated))
    plain, other = (x.reshape(slots, -1).sum(axis=1) for x in shares)
    return {"probed": np.ones(slots, int), "probed_gain": plain, "conjugated_gain": other}


def _with_blocks(outcomes: Outcomes, num_bits: int, harq: int) -> Outcomes:
    errors, transmissions = outcomes["bit_errors"], outcomes.pop("transmissions")
    outcomes |= {"sent_bits": np.full(len(errors), num_bits), "block_errors": errors > 0}
    if harq > 1:
        outcomes |= {"transmissions": transmissions, "first_errors": transmissions > 1}
    return outcomes


class GainEvaluator(Evaluator):
    """Sends nothing."""

    def prepare(self, slots: Slots) -> Callable[[Case], Work]:
        h, setup = np.asarray(slots.actual), self._setup
        similarity = Similarity(h, setup.subbands, setup.streams)

        def score(case: Case, part: range) -> Outcomes:
            w = case.feedback[setup.streams].used[part]
            h_eff = _precoded(setup, h[part.start : part.stop], w)
            outcomes = {"gain": _gains(h_eff), "sgcs": similarity(w, part)}
            if case.no:
                sinr = lmmse_sinr(np.moveaxis(h_eff[:, :, :, 0], 3, 1).astype(complex), case.no)
                outcomes["sum_rate"] = np.log2(1 + sinr).sum(axis=2).mean(axis=1)
            return outcomes

        return lambda case: functools.partial(score, case)


class SionnaEvaluator(Evaluator):
    """Decodes with Sionna's blocks, a whole batch at a time."""

    divisible = False

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        transmitter, self._transmit = sharing.transmitter(setup)
        self._code, receiver = transmitter.code, Receiver(setup, transmitter)
        self._soft_bits = graph_function(receiver.soft_bits)
        self._decode = graph_function(receiver.decode)

    def prepare(self, slots: Slots) -> Callable[[Case], Work]:
        setup, size = self._setup, self._setup.batch_size
        sent = functools.cache(lambda i: self._transmit(size, slots.key, tf.constant(i)))
        h, bits = np.asarray(slots.actual), np.asarray(sent(0).bits)

        def score(case: Case, part: range) -> Outcomes:
            kept, errors = 0.0, np.ones((len(part), 1), int)
            transmissions = np.zeros(len(part), int)
            for i, each in enumerate((slots, *slots.later)):
                if not errors.any():
                    break
                transmissions += errors.any(axis=1)
                w = case.precoders(i)
                w = np.pad(w, [(0, size - len(w))] + [(0, 0)] * 4)  # One compiled shape.
                inputs = tf.constant(w), tf.constant(case.no, tf.float32), tf.constant(i)
                kept += self._soft_bits(each.actual, sent(i), *inputs)
                wrong = (np.asarray(self._decode(kept)) != bits)[part]
                now = self._code.errors_by_block(wrong) if self._code else wrong
                errors = np.where(errors > 0, now, 0)  # A code block that has passed is kept.
            outcomes = {
                "gain": _gains(_precoded(setup, h[part], case.precoders(0)[part])),
                "bit_errors": errors.sum(axis=1),
                "transmissions": transmissions,
            }
            return _with_blocks(outcomes, bits.shape[1], setup.scenario.harq)

        return lambda case: functools.partial(score, case)


class CompiledEvaluator(Evaluator):
    """Decodes with Numba."""

    def __init__(self, setup: Setup) -> None:
        from sionna_cp.link.compiled.receiver import CompiledReceiver

        super().__init__(setup)
        transmitter, self._transmit = sharing.transmitter(setup)
        self._receive = CompiledReceiver(setup, transmitter)

    def prepare(self, slots: Slots) -> Callable[[Case], Work]:
        from sionna_cp.link.compiled.receiver import Arrays

        @shared_cache
        def arrays(attempt: int) -> Arrays:
            sent = self._transmit(self._setup.batch_size, slots.key, tf.constant(attempt))
            return Arrays.of(np.asarray((slots, *slots.later)[attempt].actual), sent)

        num_bits = arrays(0).bits.shape[1]

        def score(case: Case, part: range) -> Outcomes:
            outcomes = self._receive(lambda i: (arrays(i), case.precoders(i)), case.no, part)
            return _with_blocks(outcomes, num_bits, self._setup.scenario.harq)

        return lambda case: functools.partial(score, case)


class PredictionEvaluator(Evaluator):
    """Chooses rank and MCS where it may, and predicts the errors."""

    def __init__(self, setup: Setup, sounding: Sounding) -> None:
        from sionna_cp.link.prediction.predictor import Predictor

        super().__init__(setup)
        self._predictor = Predictor(setup, sounding)

    def prepare(self, slots: Slots) -> Callable[[Case], Work]:
        from sionna_cp.link.prediction.predictor import Probe

        predictor = self._predictor
        probe = Probe(self._setup, np.asarray(slots.actual), slots.key.numpy())

        def work(case: Case) -> Work:
            asked = {rank: feedback.asked for rank, feedback in case.feedback.items()}
            backoffs = BACKOFFS_DB if case.backoff_db is None else [case.backoff_db]
            choices = predictor.choose(case.rated, asked, case.no, backoffs)
            score = predictor.trial if case.backoff_db is None else predictor.outcomes
            return functools.partial(score, probe, case, choices)

        return work
