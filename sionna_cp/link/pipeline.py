"""The stages in a row: measure, report, schedule and judge, with HARQ as a loop around them."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_cp.backend import Tensor, as_tensor, graph_function, ops
from sionna_cp.channels.slots import Slots
from sionna_cp.link import ideal
from sionna_cp.link.judge import Judge, RateJudge
from sionna_cp.link.measure import Sounding
from sionna_cp.link.outcomes import Outcomes, Point
from sionna_cp.link.report import Report, Reporter
from sionna_cp.link.schedule import Schedule, Scheduler, peak_to_mean
from sionna_cp.link.sharing import once, shared
from sionna_cp.scenarios.link_config import JudgeConfig, ReportConfig, Stages, Values
from sionna_cp.scenarios.scenario import BACKOFFS_DB
from sionna_cp.schemes.feedback import Feedback


class Pipeline:
    """Holds the stages, which compile on first use and serve all batches."""

    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        sounding, compiled = shared(Sounding, stages.measure)
        self.measure = compiled if stages.measure.estimator else sounding
        #: By scheme and then by rank: the two ends, and the `Reporter` that runs them.
        self.feedbacks: dict[int, dict[int, Feedback]] = {}
        self.reporters: dict[int, dict[int, Any]] = {}
        self.take_schemes(stages.report)
        self.schedule = Scheduler(stages)
        self.judge = _judge_for(stages.judge)

    def take_schemes(self, config: ReportConfig) -> None:
        """Build the reporters. Those that no graph holds are built anew, as they may change."""
        for i, scheme in enumerate(config.schemes):
            is_traceable = scheme.traits.is_traceable
            if is_traceable and i in self.reporters:
                continue
            scheme.confirm()
            ends = self.feedbacks[i] = {x.rank: scheme.feedback(x) for x in config.settings}
            plain = {rank: Reporter(x, config.has_bit_errors).__call__ for rank, x in ends.items()}
            # The searches inside compile on their own, and so only once for all scenarios.
            graphs = {rank: graph_function(x, jit_compile=False) for rank, x in plain.items()}
            self.reporters[i] = graphs if is_traceable else plain


def _judge_for(config: JudgeConfig) -> Judge:
    """The judges that send data are imported here, so that others need not wait for Numba."""
    if config.formats:
        from sionna_cp.link.abstraction.judge import AbstractionJudge

        return AbstractionJudge(config)
    if config.block:
        from sionna_cp.link.decoding import CompiledJudge, SionnaJudge

        return SionnaJudge(config) if config.decoder == "sionna" else CompiledJudge(config)
    return RateJudge(config)


class Batch:
    """The first `count` slots of a batch on their way through a pipeline.

    Each stage runs when its result is first needed, and only once for all points that share it.
    """

    def __init__(
        self, pipeline: Pipeline, transmissions: Sequence[Slots], values: Values, count: int
    ) -> None:
        self._pipeline, self._stages = pipeline, pipeline.stages
        self._transmissions, self._values, self._count = transmissions, values, count
        self._draws = count * self._stages.schedule.group

        # Points come by SNR, so only the CSI of the latest need be kept.
        @functools.lru_cache(maxsize=1 + len(transmissions))
        def csi(no: float, attempt: int, again: bool) -> Tensor:
            measured, _, key = transmissions[attempt]
            return pipeline.measure(measured, key, as_tensor(no, "float32"), again)

        self._csi = csi

    def outcomes(self, point: Point, slots: np.ndarray) -> Outcomes:
        """Send each slot's blocks until they are decoded, or have had all their transmissions."""
        kept: dict[Any, Any] = {}

        def send(attempt: int, slots: np.ndarray) -> Outcomes:
            schedule = self.schedule(point, attempt)
            return self._pipeline.judge(self.prepared(attempt), schedule, point.no, slots, kept)

        outcomes = send(0, slots) | self._costs(point, slots)
        if len(self._transmissions) == 1:
            return outcomes
        outcomes["first_errors"] = outcomes["block_errors"].copy()
        outcomes["transmissions"] = np.ones(len(slots), int)
        for attempt in range(1, len(self._transmissions)):
            failed = outcomes["block_errors"] > 0
            if not failed.any():
                break
            again = send(attempt, slots[failed])
            outcomes["transmissions"] += failed
            for name in ("bit_errors", "block_errors"):
                outcomes[name][failed] = again[name]
        return outcomes

    @once
    def prepared(self, attempt: int) -> Any:
        """Return what the judge's points share."""
        return self._pipeline.judge.prepare(self._transmissions, attempt)

    @once
    def schedule(self, point: Point, attempt: int) -> Schedule:
        """Measure, report and schedule for one transmission."""
        seen, rated = self._noise_seen(point), None
        reports = self._reports(point.scheme, seen, attempt)
        if self._stages.schedule.needs_cqi:
            rated = np.asarray(self._csi(seen, attempt, True))
        margins_db = BACKOFFS_DB if point.backoff_db is None else [point.backoff_db]
        regularization = point.regularization or self._values.regularization
        return self._pipeline.schedule(reports, rated, point.no, margins_db, regularization)

    def _noise_seen(self, point: Point) -> float:
        """Return the noise that reaches a point's reports. Without any, all SNRs share them."""
        feedbacks = self._pipeline.feedbacks[point.scheme].values()
        matters = self._stages.measure.estimator or any(x.heeds_noise for x in feedbacks)
        return point.no if matters else 0.0

    @once
    def _reports(self, scheme: int, no: float, attempt: int) -> dict[int, Report]:
        csi = self._csi(no, attempt, False)
        ranks = self._pipeline.reporters[scheme]
        return {rank: self._report(scheme, rank, csi, no, attempt) for rank in ranks}

    def _report(self, scheme: int, rank: int, csi: Tensor, no: float, attempt: int) -> Report:
        found = self._pipeline.reporters[scheme][rank](
            csi,
            as_tensor(no, "float32"),
            as_tensor(self._values.feedback_ber, "float32"),
            self._transmissions[attempt].key,
            as_tensor(self._draws, "int32"),
        )
        return Report(*(np.asarray(x)[: self._draws] for x in found))

    def _costs(self, point: Point, slots: np.ndarray) -> Outcomes:
        """Return what the first transmission's reports and precoders took, at each slot's rank."""
        schedule, band = self.schedule(point, 0), self._stages.judge.grid.subbands
        ranks, reports = (
            schedule.ranks[slots],
            self._reports(point.scheme, self._noise_seen(point), 0),
        )
        upkeep = {r: x.upkeep_bits for r, x in self._pipeline.feedbacks[point.scheme].items()}

        def of_users(x: np.ndarray) -> np.ndarray:
            return np.asarray(x.reshape(self._count, -1)[slots].sum(axis=1))

        def at_rank(by_rank: list[np.ndarray]) -> np.ndarray:
            return np.array(by_rank)[ranks - min(reports), np.arange(len(slots))]

        others = {rank: sum(upkeep.values()) - own for rank, own in upkeep.items()}
        costs = {
            "streams": ranks,
            "certified": at_rank([of_users(x.certified) for x in reports.values()]),
            "feedback_bits": at_rank([of_users(x.length + others[r]) for r, x in reports.items()]),
            "peak_to_mean": at_rank([peak_to_mean(w[slots], band) for w in schedule.w.values()]),
        }
        if schedule.served.shape[1] > 1:
            costs["served"] = schedule.served[slots].sum(axis=1)
        return costs

    def conjugate_probe(self, point: Point) -> Outcomes:
        """Return the gains of a scheme's precoders and of their conjugates, over the channel's."""
        return self._probe(point.scheme, self._noise_seen(point))

    @once
    def _probe(self, scheme: int, no: float) -> Outcomes:
        rank, band = self._stages.judge.ranks[-1], self._stages.judge.grid.subbands
        w = other = self._reports(scheme, no, 0)[rank].asked
        if self._stages.report.schemes[scheme].traits.is_searched:
            # A search among conjugated codewords would also choose otherwise.
            other = self._report(scheme, rank, ops.conj(self._csi(no, 0, False)), no, 0).asked
        h = np.asarray(self._transmissions[0].actual)[: self._draws, 0, :, 0, :, :1]
        power = np.maximum(ideal.gains(h), 1e-30)

        def shares(w: np.ndarray) -> np.ndarray:
            gains = ideal.gains(ideal.precoded(h, band.spread(self._pipeline.schedule.alone(w))))
            return np.asarray((gains / power).reshape(self._count, -1).sum(axis=1))

        ones = np.ones(self._count, int)
        return {"probed": ones, "probed_gain": shares(w), "conjugated_gain": shares(other.conj())}
