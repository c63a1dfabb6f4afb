"""A resolved scenario, with its defaults filled in."""

import dataclasses

from sionna_cp.grid import Subbands
from sionna_cp.scenarios.link_config import Stages, Stopping, Values
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.schemes.feedback import Feedback, Panel
from sionna_cp.schemes.scheme import Scheme

# XLA repays its compilation only after about a thousand searches, which a sweep of ten short gain
# studies reaches.
_SEARCHES_WITHOUT_XLA = 128


@dataclasses.dataclass(frozen=True)
class Setup:
    """Everything that a study needs to run a scenario."""

    #: The scenario with its defaults filled in, except for the SNR points and the number of slots.
    scenario: Scenario
    stages: Stages
    values: Values
    stopping: Stopping
    #: The options that have an effect, on the three fields above or elsewhere.
    taken: frozenset[str]
    #: Each scheme's encoder and decoder at each rank, the lowest first.
    feedbacks: dict[Scheme, list[Feedback]]
    #: Warnings about doubtful settings, and about schemes that will perform below their potential.
    cautions: tuple[str, ...]

    @property
    def schemes(self) -> tuple[Scheme, ...]:
        return self.stages.report.schemes

    @property
    def panel(self) -> Panel:
        return self.stages.report.settings[0].panel

    @property
    def subbands(self) -> Subbands:
        return self.stages.judge.grid.subbands

    @property
    def batch_size(self) -> int:
        return self.stages.schedule.batch_size

    def skips_xla(self, scheme: int, slots: int) -> bool:
        """Return whether a run of this many slots searches a scheme's codebook without XLA.

        `compare` searches each draw at every SNR, and tuning searches trial slots. Both use XLA.
        """
        feedback, scenario = self.feedbacks[self.schemes[scheme]][0], self.scenario
        is_short = slots * scenario.users * max(1, feedback.restart) <= _SEARCHES_WITHOUT_XLA
        is_plain = scenario.study == "gain" and not scenario.tunes_regularization
        return is_plain and is_short and feedback.compiles_slowly

    def feedback_bits(self, scheme: Scheme) -> int | None:
        """Return the bits of the largest report at any rank, or None for unquantised feedback."""
        ranks = self.feedbacks[scheme]
        upkeep = sum(feedback.upkeep_bits for feedback in ranks)
        sizes = [x.num_bits - x.upkeep_bits + upkeep for x in ranks if x.num_bits is not None]
        return max(sizes, default=None)
