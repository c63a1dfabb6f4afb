"""One batch of slots, for many schemes and SNRs.

What does not depend on the scheme, or on the SNR, is done once. While this thread searches for one
point, others score the points before it, and one draws the next batch.
"""

import concurrent.futures
import functools
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import threadpoolctl

from sionna_cp.backend import graph_function
from sionna_cp.channels.randomness import seeded
from sionna_cp.channels.slots import Slots
from sionna_cp.link import evaluators, sharing
from sionna_cp.link.feedback import Case, Feedback, FeedbackLoop
from sionna_cp.link.outcomes import Outcomes, Point
from sionna_cp.link.power import peak_to_mean
from sionna_cp.link.sounding import Sounding
from sionna_cp.scenarios.schemes import OWN, Scheme
from sionna_cp.scenarios.setup import Setup

_THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
# The first slots of a run, on which the user's own schemes are also tried with a conjugate.
_PROBED_SLOTS = 64


class Simulator:
    """Holds the compiled stages of a setup."""

    def __init__(self, setup: Setup, decoder: str | None = None) -> None:
        self._setup = setup
        self._is_compiled = False
        #: The seed and batch that would follow the last, and their slots if they are drawn.
        self._next: tuple[int, int] | None = None
        self._ahead: concurrent.futures.Future[Slots] | None = None
        self._sounding = sounding = Sounding(setup)
        self.draw = sharing.drawer(setup)
        self._sound = sharing.sounding(setup) if setup.scenario.estimates else sounding
        self._evaluator = _evaluator_for(setup, sounding, decoder)
        self._libraries = threadpoolctl.ThreadpoolController()
        self._loops = [self._loops_of(scheme) for scheme in setup.schemes]

    def _loops_of(self, scheme: Scheme) -> dict[int, Any]:
        layouts = {rank: self._sounding.layout(rank) for rank in self._setup.ranks}
        loops = {rank: FeedbackLoop(self._setup, scheme, x) for rank, x in layouts.items()}
        if scheme.codec:  # It may be NumPy, and its errors should arrive as they are.
            return loops
        # The searches inside compile on their own, and so only once for all scenarios.
        return {rank: graph_function(x.__call__, jit_compile=False) for rank, x in loops.items()}

    def take_codecs(self, schemes: Iterable[Scheme]) -> None:
        """Use the codecs of these equal schemes. Those held so far may have been trained on."""
        for i, scheme in enumerate(schemes):
            if scheme.codec and scheme.behaviour:
                scheme.behaviour.confirm(scheme.codec)
                self._loops[i] = self._loops_of(scheme)

    def run(
        self,
        batch: int,
        points: Sequence[Point],
        given: Any = None,
        count: int | None = None,
        stop: threading.Event | None = None,
        seed: int | None = None,
    ) -> dict[Point, Outcomes]:
        """Simulate the first `count` slots of batch number `batch`, unless `stop` gets set.

        `given` is as for `SlotDrawer`, and `seed` replaces the scenario's.
        """
        setup = self._setup
        seed = setup.scenario.seed if seed is None else seed
        follows = given is None and self._next == (seed, batch)
        ahead, self._ahead, self._next = self._ahead, None, (seed, batch + 1)
        # Leaving waits for the helper, so Sionna's generator is the caller's again by then.
        with concurrent.futures.ThreadPoolExecutor(1) as helper:
            warming = []
            if not self._is_compiled:
                # A slot of zeros compiles the later stages, while this thread compiles the draw.
                one_each = {p.scheme: p for p in points if not setup.schemes[p.scheme].codec}
                zeros = self._trace(given, one_each)
                trial = [point._replace(backoff_db=0.0) for point in one_each.values()]
                warming.append(helper.submit(self._score, zeros, trial, 1, stop))
                self._is_compiled = True
            slots = ahead.result() if follows and ahead else self._drawn(seed, batch, given)
            concurrent.futures.wait(warming)
            if follows:  # One of many workers seldom gets two batches in a row.
                self._ahead = helper.submit(self._drawn, seed, batch + 1, None)
            # The matrices are small, and BLAS's own threads slow them tenfold on a busy machine.
            with self._libraries.limit(limits=1, user_api="blas"):
                is_early = batch * setup.batch_size < _PROBED_SLOTS
                return self._score(slots, points, count or setup.batch_size, stop, is_early)

    def _drawn(self, seed: int, batch: int, given: Any) -> Slots:
        with seeded(seed, batch):
            slots: Slots = self.draw(self._setup.draws, given)
        return slots

    def _trace(self, given: Any, schemes: Iterable[int]) -> Slots:
        """Build all graphs, and return slots of zeros.

        TensorFlow names a graph by a count of the tensors made so far, and stored code is found
        by that name. So no other thread may make any meanwhile.
        """
        shapes = self.draw.get_concrete_function(self._setup.draws, given).structured_outputs
        zeros: Slots = tf.nest.map_structure(lambda x: tf.zeros(x.shape, x.dtype), shapes)
        no = tf.zeros([], tf.float32)
        self._evaluator.prepare(zeros)
        known = self._sound(zeros.measured, zeros.key, no, False)
        if self._setup.scenario.rates_precoders:
            self._sound(zeros.measured, zeros.key, no, True)
        for loop in (loop for scheme in schemes for loop in self._loops[scheme].values()):
            loop.get_concrete_function(known, no, zeros.key, tf.constant(1))
        return zeros

    def _score(
        self,
        slots: Slots,
        points: Sequence[Point],
        count: int,
        stop: threading.Event | None,
        probes: bool = False,
    ) -> dict[Point, Outcomes]:
        setup = self._setup

        attempts = slots, *slots.later

        @functools.lru_cache(maxsize=1 + len(attempts))
        def sounded(no: float, attempt: int, again: bool = False) -> Any:
            measured, _, key, _ = attempts[attempt]
            return self._sound(measured, key, tf.constant(no, tf.float32), again)

        @sharing.shared_cache
        def feedback(scheme: int, no: float, attempt: int) -> dict[int, Feedback]:
            known, key = sounded(no, attempt), attempts[attempt].key
            inputs = (
                known,
                tf.constant(no, tf.float32),
                key,
                tf.constant(count * setup.scenario.users),
            )
            loops = self._loops[scheme].items()
            return {rank: Feedback(*(x.numpy() for x in loop(*inputs))) for rank, loop in loops}

        def precoders(scheme: int, no: float, attempt: int) -> np.ndarray:
            return np.asarray(feedback(scheme, no, attempt)[setup.streams].used)

        @functools.cache
        def probed(scheme: int, no: float) -> Outcomes:
            w = feedback(scheme, no, 0)[setup.streams].asked
            other = w
            if not setup.schemes[scheme].codec:  # A conjugated codebook also chooses otherwise.
                inputs = tf.constant(no, tf.float32), slots.key, tf.constant(len(w))
                loop = self._loops[scheme][setup.streams]
                other = loop(tf.math.conj(sounded(no, 0)), *inputs).asked.numpy()
            return evaluators.probe(setup, np.asarray(slots.actual), w, other.conj(), count)

        def unless_stopped(function: Callable[..., Any], *arguments: Any) -> Any:
            if stop is not None and stop.is_set():
                raise concurrent.futures.CancelledError
            return function(*arguments)

        threads = _THREADS if self._evaluator.divisible else 1
        step = -(-count // threads)
        parts = [range(start, min(start + step, count)) for start in range(0, count, step)]
        pending = {}
        with concurrent.futures.ThreadPoolExecutor(threads) as pool:
            prepared = pool.submit(self._evaluator.prepare, slots)
            for point in sorted(points, key=lambda point: point.snr_db or 0):
                scheme, snr_db, *tuned = point
                no = 0.0 if snr_db is None else 10 ** (-snr_db / 10)
                heeds_noise = setup.streams > 1 or setup.schemes[scheme].codec
                seen = no if setup.scenario.estimates or heeds_noise else 0.0
                chosen = unless_stopped(feedback, scheme, seen, 0)
                rated = (
                    np.asarray(sounded(seen, 0, True)) if setup.scenario.rates_precoders else None
                )
                used = functools.partial(precoders, scheme, seen)
                case = Case(rated, chosen, no, tuned[0], tuned[1], used)
                work = prepared.result()(case)
                jobs = [pool.submit(unless_stopped, work, part) for part in parts]
                is_probed = probes and setup.schemes[scheme].family in (OWN, "table")
                pending[point] = case, jobs, probed(scheme, seen) if is_probed else {}
        return {
            point: self._join(case, [job.result() for job in jobs]) | probe
            for point, (case, jobs, probe) in pending.items()
        }

    def _join(self, case: Case, parts: list[Outcomes]) -> Outcomes:
        outcomes = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if "gain" in outcomes:
            setup, count = self._setup, len(outcomes["gain"])
            streams = outcomes.setdefault("streams", np.full(count, setup.streams))

            def of_slots(by_rank: dict[int, np.ndarray]) -> np.ndarray:
                """Add up the users of each slot, at its rank."""
                users = setup.scenario.users
                sums = {r: x[: count * users].reshape(count, -1).sum(1) for r, x in by_rank.items()}
                return np.array([sums[rank][i] for i, rank in enumerate(streams)])

            reports = case.feedback.items()
            outcomes["certified"] = of_slots({rank: f.certified for rank, f in reports})
            outcomes["feedback_bits"] = of_slots({rank: f.bits for rank, f in reports})
            if "peak_to_mean" not in outcomes:
                peaks = {rank: peak_to_mean(f.used, setup) for rank, f in reports}
                outcomes["peak_to_mean"] = of_slots(peaks)
        return outcomes


def _evaluator_for(setup: Setup, sounding: Sounding, decoder: str | None) -> evaluators.Evaluator:
    scenario = setup.scenario
    if scenario.users > 1:
        from sionna_cp.link.users.evaluators import BlockEvaluator, RateEvaluator

        return (RateEvaluator if scenario.study == "gain" else BlockEvaluator)(setup, sounding)
    if scenario.study == "gain":
        return evaluators.GainEvaluator(setup)
    if not scenario.decodes:
        return evaluators.PredictionEvaluator(setup, sounding)
    if decoder == "sionna":
        return evaluators.SionnaEvaluator(setup)
    return evaluators.CompiledEvaluator(setup)
