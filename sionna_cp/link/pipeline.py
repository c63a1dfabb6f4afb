"""Chains the measure, report, schedule and judge stages, with HARQ as a loop around them."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_cp.backend import Tensor, eager_function, ops, scalar
from sionna_cp.channels.slots import Slots
from sionna_cp.link import ideal
from sionna_cp.link.adaptation import Rating
from sionna_cp.link.judge import Judge, RateJudge
from sionna_cp.link.measure import Request, Sounding
from sionna_cp.link.outcomes import Outcomes, Point, by_slot
from sionna_cp.link.power import peak_to_mean
from sionna_cp.link.report import Report, Reporters, in_force
from sionna_cp.link.schedule import Policy, Schedule, Scheduler
from sionna_cp.link.sharing import once, shared
from sionna_cp.link.similarity import Similarity
from sionna_cp.scenarios.channel_config import Motion
from sionna_cp.scenarios.link_config import JudgeConfig, ReportConfig, Stages, Values
from sionna_cp.scenarios.scenario import BACKOFFS_DB
from sionna_cp.schemes.feedback import Feedback, Setting
from sionna_cp.schemes.scheme import Scheme


class Pipeline:
    """Holds the stages, which compile on first use and serve all batches."""

    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        self._sounding, self._compiled_sounding = shared(Sounding, stages.measure)
        #: By scheme index, and then by rank.
        self.reporters: dict[int, dict[int, Reporters]] = {}
        self.take_schemes(stages.report)
        self.schedule = Scheduler(stages)
        self.judge = _judge_for(stages.judge)

    def take_schemes(self, config: ReportConfig) -> None:
        """Build the reporters. Those of codecs are rebuilt each time, as a codec may change."""
        stages = self.stages
        shapes = stages.draws, len(stages.measure.history), stages.measure.sounded
        for i, scheme in enumerate(config.schemes):
            if scheme.traits.is_traceable and i in self.reporters:
                continue
            scheme.confirm()
            key = shapes, bool(stages.measure.estimator), config.identities[i], id(scheme.given)
            build = _shared_reporters if scheme.traits.is_traceable else _reporters
            self.reporters[i] = {x.rank: build(scheme, x, key) for x in config.settings}

    def measure(self, slots: Slots, no: float, request: Request, motion: Motion) -> Tensor:
        """Return the CSI that `Sounding` gives for these slots."""
        has_work = self.stages.measure.estimator or request.predicted
        sounding = self._compiled_sounding if has_work else self._sounding
        future = self.stages.channel.timing.future(motion, request.predicted)
        return sounding(slots.measured, slots.key, scalar(no, "float32"), request, future)

    def feedback(self, scheme: int) -> Feedback:
        """Return a scheme's `Feedback` at the highest rank."""
        return self.reporters[scheme][self.stages.judge.ranks[-1]].feedback

    def reporter(self, scheme: int, rank: int, values: Values) -> Any:
        """Return the variant of a scheme's reporter that these values need."""
        uses_xla = scheme not in values.without_xla
        return self.reporters[scheme][rank].get(values.feedback_ber > 0, uses_xla)


def _reporters(scheme: Scheme, setting: Setting, _cache_key: Hashable) -> Reporters:
    return Reporters(scheme.feedback(setting), scheme.traits.is_traceable)


# Scenarios share a scheme's graphs, also where their channel models differ.
_shared_reporters = functools.lru_cache(maxsize=64)(_reporters)


def _judge_for(config: JudgeConfig) -> Judge:
    """Return the judge for a config. The imports are local, so that Numba loads only if needed."""
    if config.formats:
        from sionna_cp.link.abstraction.judge import AbstractionJudge

        return AbstractionJudge(config)
    if config.block:
        from sionna_cp.link.decoding import CompiledJudge, SionnaJudge

        return SionnaJudge(config) if config.decoder == "sionna" else CompiledJudge(config)
    return RateJudge(config)


class _Noise(NamedTuple):
    """The noise variances behind a report. One without effect is 0, so that SNRs share reports."""

    csi: float
    data: float


class Batch:
    """Runs the first `count` slots of a batch through a pipeline.

    Each stage runs when its result is first needed, and only once for all points that share it.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        transmissions: Sequence[Slots],
        values: Values,
        count: int,
    ) -> None:
        self._pipeline, self._stages = pipeline, pipeline.stages
        self._transmissions, self._values, self._count = transmissions, values, count
        self._draws = count * self._stages.schedule.group

        requests = {Request.for_report(pipeline.feedback(i)) for i in pipeline.reporters}

        # The points arrive sorted by SNR, so only the CSI of the latest SNR needs to be cached.
        @functools.lru_cache(maxsize=len(requests) * (1 + len(transmissions)))
        def csi(no: float, attempt: int, request: Request) -> Tensor:
            return pipeline.measure(transmissions[attempt], no, request, values.motion)

        self._csi = csi

    def outcomes(self, point: Point, slots: np.ndarray) -> Outcomes:
        """Send each slot's blocks until they are decoded or reach the HARQ limit."""
        kept: dict[Any, Any] = {}

        def send(attempt: int, slots: np.ndarray) -> Outcomes:
            schedule = self.schedule(point, attempt)
            return self._pipeline.judge(self.prepared(attempt), schedule, point.no, slots, kept)

        judged, layers = send(0, slots), self.schedule(point, 0).layers[slots]
        if point.backoff_db is None:  # The outer loop looks only at first transmissions.
            return judged | {"served": np.count_nonzero(layers, axis=1)}
        if len(self._transmissions) > 1:
            judged["first_errors"] = judged["block_errors"].copy()
            judged["transmissions"] = np.sign(layers)
        for attempt in range(1, len(self._transmissions)):
            failed = judged["block_errors"].copy()
            if not (rows := failed.any(axis=1)).any():
                break
            again = send(attempt, slots[rows])
            judged["transmissions"] += failed
            for name in judged.keys() & {"bit_errors", "block_errors"}:
                judged[name][failed] = again[name][failed[rows]]
        return by_slot(judged, layers) | self._report_statistics(point, slots)

    @once
    def prepared(self, attempt: int) -> Any:
        """Return the judge's inputs that all points share for one transmission."""
        return self._pipeline.judge.prepare(self._transmissions, attempt)

    @once
    def schedule(self, point: Point, attempt: int) -> Schedule:
        """Measure, report and schedule for one transmission."""
        noise = self._noise(point)
        reports = self._reports(point.scheme, noise, attempt)
        used = {rank: self._in_force(x.used, point.scheme) for rank, x in reports.items()}
        policy = Policy(
            BACKOFFS_DB if point.backoff_db is None else [point.backoff_db],
            point.regularization or self._values.regularization,
            point.leakage or 0.0,
            point.rank_limit,
        )
        ratings = self._ratings(point.scheme, noise, attempt)
        first = self.schedule(point, 0) if attempt else None
        return self._pipeline.schedule(used, ratings, point.no, policy, first)

    @once
    def _ratings(self, scheme: int, noise: _Noise, attempt: int) -> dict[int, Rating]:
        if not self._stages.schedule.needs_cqi:
            return {}
        feedback = self._pipeline.feedback(scheme)
        request = Request.for_rating(feedback)
        csi = np.asarray(self._csi(noise.csi, attempt, request))[:, :, :, 0]
        csi_no = 0.0 if request.predicted else noise.csi
        return {
            rank: self._pipeline.schedule.rating(csi, csi_no, report.asked, feedback.intervals)
            for rank, report in self._reports(scheme, noise, attempt).items()
        }

    def _in_force(self, w: np.ndarray, scheme: int) -> np.ndarray:
        wait, waits = np.asarray(self._transmissions[0].wait), self._stages.channel.timing.waits
        intervals = self._pipeline.feedback(scheme).intervals
        return np.asarray(in_force(w, intervals, wait[: len(w)], waits))

    def _noise(self, point: Point) -> _Noise:
        feedbacks = [x.feedback for x in self._pipeline.reporters[point.scheme].values()]
        csi_no = point.no if self._values.csi_no is None else self._values.csi_no
        return _Noise(
            csi_no if self._stages.measure.estimator else 0.0,
            point.no if any(feedback.heeds_noise for feedback in feedbacks) else 0.0,
        )

    @once
    def _reports(self, scheme: int, noise: _Noise, attempt: int) -> dict[int, Report]:
        csi = self._csi(noise.csi, attempt, Request.for_report(self._pipeline.feedback(scheme)))
        ranks = self._pipeline.reporters[scheme]
        return {rank: self._report(scheme, rank, csi, noise.data, attempt) for rank in ranks}

    def _report(self, scheme: int, rank: int, csi: Tensor, no: float, attempt: int) -> Report:
        found = self._pipeline.reporter(scheme, rank, self._values)(
            csi,
            scalar(no, "float32"),
            scalar(self._values.feedback_ber, "float32"),
            self._transmissions[attempt].key,
            scalar(self._draws, "int32"),
        )
        return Report(*(np.asarray(x)[: self._draws] for x in found))

    @once
    def _similarity(self) -> Similarity:
        h, judge = np.asarray(self._transmissions[0].actual)[:, 0, :, 0], self._stages.judge
        return Similarity(h, judge.grid.subbands, judge.ranks[-1])

    def _report_statistics(self, point: Point, slots: np.ndarray) -> Outcomes:
        """Return the feedback bits and other statistics of each slot's first transmission.

        Each is taken at the rank that the user reported.
        """
        schedule, band = self.schedule(point, 0), self._stages.judge.grid.subbands
        ranks, reports = schedule.ranks[slots], self._reports(point.scheme, self._noise(point), 0)
        draws = range(slots[0] * ranks.shape[1], (slots[-1] + 1) * ranks.shape[1])
        reporters = self._pipeline.reporters[point.scheme]
        upkeep = {rank: x.feedback.upkeep_bits for rank, x in reporters.items()}
        others = {rank: sum(upkeep.values()) - own for rank, own in upkeep.items()}

        def at_ranks(by_rank: list[np.ndarray]) -> np.ndarray:
            """Map the values [draws] at each rank to those [slots, users] at the reported ranks."""
            picked = np.array(by_rank)[ranks.ravel() - min(reports), np.arange(len(draws))]
            return np.asarray(picked.reshape(ranks.shape))

        sgcs = [self._similarity()(w[draws], draws) for w in schedule.reported.values()]
        bits = [report.length[draws] + others[rank] for rank, report in reports.items()]
        return {
            "sgcs": at_ranks(sgcs).mean(axis=1),
            "certified": at_ranks([x.certified[draws] for x in reports.values()]).sum(axis=1),
            "feedback_bits": at_ranks(bits).sum(axis=1),
            "peak_to_mean": peak_to_mean(schedule.w[slots], band),
        }

    def conjugate_probe(self, point: Point) -> Outcomes:
        """Return the normalised gains of a scheme's precoders and of their complex conjugates.

        Comparing them reveals a missing conjugate in a user's codebook or codec.
        """
        return self._probe(point.scheme, self._noise(point))

    @once
    def _probe(self, scheme: int, noise: _Noise) -> Outcomes:
        rank, band = self._stages.judge.ranks[-1], self._stages.judge.grid.subbands
        w = other = self._reports(scheme, noise, 0)[rank].asked
        if self._stages.report.schemes[scheme].traits.is_searched:
            # A search of the conjugated codebook would choose other codewords, so search again.
            request = Request.for_report(self._pipeline.feedback(scheme))
            conjugated = eager_function(ops.conj)(self._csi(noise.csi, 0, request))
            other = self._report(scheme, rank, conjugated, noise.data, 0).asked
        h = np.asarray(self._transmissions[0].actual)[: self._draws, 0, :, 0, :, :1]
        power = np.maximum(ideal.gains(h), 1e-30)

        def shares(w: np.ndarray) -> np.ndarray:
            w = self._pipeline.schedule.alone(self._in_force(w, scheme))
            gains = ideal.gains(ideal.precoded(h, band.spread(w)))
            return np.asarray((gains / power).reshape(self._count, -1).sum(axis=1))

        ones = np.ones(self._count, int)
        return {"probed": ones, "probed_gain": shares(w), "conjugated_gain": shares(other.conj())}
