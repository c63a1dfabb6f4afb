"""What a batch's precoders achieve: their gain, decoded errors, or predicted ones."""

import abc
import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import tensorflow as tf

from sionna_cp.backend import graph_function
from sionna_cp.channels.slots import Slots
from sionna_cp.link import sharing, similarity
from sionna_cp.link.feedback import Case
from sionna_cp.link.outcomes import Outcomes
from sionna_cp.link.receiver import Receiver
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


def evaluator_for(setup: Setup, sounding: Sounding, decoder: str | None) -> Evaluator:
    """Return the evaluator that a study needs."""
    if setup.scenario.study == "gain":
        return GainEvaluator(setup)
    if not setup.scenario.decodes:
        return PredictionEvaluator(setup, sounding)
    return SionnaEvaluator(setup) if decoder == "sionna" else CompiledEvaluator(setup)


def default_decoder() -> str:
    """Return the faster receiver for this machine."""
    return "sionna" if tf.config.list_physical_devices("GPU") else "numba"


def _gains(setup: Setup, h: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Map a batch's channels and precoders to gains [batch]."""
    subband_of = setup.subbands.split_for(w.shape[-1]).of_subcarrier
    h_eff = np.einsum("brptf,bpsf->brstf", h[:, 0, :, 0], w[:, 0][..., subband_of])
    return np.asarray((h_eff.real**2 + h_eff.imag**2).mean(axis=(3, 4)).sum(axis=(1, 2)))


def _with_blocks(outcomes: Outcomes, num_bits: int) -> Outcomes:
    errors = outcomes["bit_errors"]
    return {**outcomes, "sent_bits": np.full(len(errors), num_bits), "block_errors": errors > 0}


class GainEvaluator(Evaluator):
    """Sends nothing."""

    def prepare(self, slots: Slots) -> Callable[[Case], Work]:
        h, setup = np.asarray(slots.actual), self._setup
        subband_of = setup.subbands.of_subcarrier

        @functools.cache
        def best(part: range) -> np.ndarray:
            return similarity.eigenvectors(
                h[part.start : part.stop, 0, :, 0, :, 0], subband_of, setup.streams
            )

        def score(case: Case, part: range) -> Outcomes:
            w = case.feedback[setup.streams].used[part]
            # Precoders for part of a subband meet the same eigenvectors as all others.
            subband = subband_of[:: setup.subbands.split_for(w.shape[-1]).width]
            return {
                "gain": _gains(setup, h[part.start : part.stop], w),
                "sgcs": similarity.sgcs(best(part)[..., subband], w[:, 0]),
            }

        return lambda case: functools.partial(score, case)


class SionnaEvaluator(Evaluator):
    """Decodes with Sionna's blocks, a whole batch at a time."""

    divisible = False

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        transmitter, self._transmit = sharing.transmitter(setup)
        self._receive = graph_function(Receiver(setup, transmitter).__call__)

    def prepare(self, slots: Slots) -> Callable[[Case], Work]:
        setup = self._setup
        sent, h = self._transmit(setup.batch_size, slots.key), np.asarray(slots.actual)

        def score(case: Case, part: range) -> Outcomes:
            w = case.feedback[setup.streams].used
            whole = np.pad(w, [(0, len(h) - len(w))] + [(0, 0)] * 4)  # One compiled shape.
            bits = self._receive(
                slots.actual, sent, tf.constant(whole), tf.constant(case.no, tf.float32)
            )
            errors = np.count_nonzero(bits != sent.bits, axis=1)[part]
            return _with_blocks(
                {"gain": _gains(setup, h[part], w[part]), "bit_errors": errors}, bits.shape[1]
            )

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

        arrays = Arrays.of(
            np.asarray(slots.actual), self._transmit(self._setup.batch_size, slots.key)
        )

        def score(case: Case, part: range) -> Outcomes:
            w = case.feedback[self._setup.streams].used
            return _with_blocks(self._receive(arrays, w, case.no, part), arrays.bits.shape[1])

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
