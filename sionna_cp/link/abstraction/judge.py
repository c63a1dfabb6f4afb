"""Whether a block would decode, from the information in its soft bits.

Random symbols go through the real estimator, equaliser and demapper. So errors of interpolation
count in full, and so does the demapper's false confidence where it does not know of them.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_cp.backend.blocks import pam_levels
from sionna_cp.channels.slots import Slots
from sionna_cp.grid import SYMBOLS
from sionna_cp.link.abstraction import curves
from sionna_cp.link.coding import LLR_LIMIT
from sionna_cp.link.compiled import detector
from sionna_cp.link.compiled.receiver import CompiledDetector, Send
from sionna_cp.link.judge import Judge
from sionna_cp.link.outcomes import Outcomes
from sionna_cp.link.pilots import data_pilots
from sionna_cp.link.schedule import Schedule
from sionna_cp.scenarios.link_config import JudgeConfig
from sionna_cp.transport import Format

_MOST_BITS = 4
_ODDS_LIMIT = np.float32(math.exp(LLR_LIMIT))
# A block that also fails with this share of the noise belongs to an error floor.
_QUIET = 1e-3


class Probe:
    """Random symbols and noise for a batch's channels, which all schemes and SNRs share."""

    def __init__(self, config: JudgeConfig, slots: Slots) -> None:
        self.h, grid = np.asarray(slots.actual)[:, 0, :, 0], config.grid
        rng, size = np.random.default_rng(np.asarray(slots.key).view(np.uint64)), len(self.h)
        self.noise = rng.standard_normal((size, 2, grid.rx, SYMBOLS, grid.subcarriers), np.float32)
        data = list(grid.data_symbols)
        shape = (size, config.ranks[-1], 2, len(data), _MOST_BITS, grid.subcarriers)
        self.bits = rng.integers(0, 2, shape, np.uint8)
        self.luck = rng.random(size)
        self.grids = functools.cache(functools.partial(_grids, self.bits, data))


def _grids(bits: np.ndarray, data: list[int], rank: int, order: int) -> np.ndarray:
    """Return [batch, 2, rank, symbols, subcarriers], with the first of `bits` and the pilots."""
    labels = sum(bits[:, :rank, :, :, i] << (order // 2 - 1 - i) for i in range(order // 2))
    x = np.zeros((len(bits), 2, rank, SYMBOLS, bits.shape[-1]), np.float32)
    x[:, 0] = data_pilots(bits.shape[-1], rank)
    x[:, :, :, data] = pam_levels(order)[labels].swapaxes(1, 2)
    return x


class AbstractionJudge(Judge):
    """Predicts whether each scheduled block would decode on the actual channel."""

    def __init__(self, config: JudgeConfig) -> None:
        self._config, self._formats = config, config.formats
        self._elements = config.grid.data_elements
        pairs = [(f.rank, f.order) for f in self._formats]
        #: The distinct ranks and orders, and each format's place among them.
        self._pairs = sorted(set(pairs))
        self._kinds = np.array([self._pairs.index(pair) for pair in pairs])
        self._detectors = [CompiledDetector(config.grid, *pair) for pair in self._pairs]
        self._bits = np.array([f.num_bits for f in self._formats])

    def prepare(self, transmissions: Sequence[Slots], attempt: int) -> Probe:
        return Probe(self._config, transmissions[attempt])

    def __call__(
        self, probe: Probe, schedule: Schedule, no: float, slots: np.ndarray, kept: dict[Any, Any]
    ) -> Outcomes:
        gains, blers = self._scores(probe, schedule, no, slots)
        bits = self._bits[schedule.formats[slots]]
        if bits.shape[1] > 1:  # A trial of the outer loop gets the means at each margin.
            return {
                "expected_gain": gains,
                "expected_block_errors": blers,
                "expected_delivered_bits": bits * (1 - blers),
            }
        luck, floor = probe.luck[slots], np.zeros(len(slots))
        failed = luck < blers[:, 0]
        if self._config.grid.estimator and failed.any():
            floor[failed] = self._scores(probe, schedule, _QUIET * no, slots[failed])[1, :, 0]
        return {
            "gain": gains[:, 0].astype(np.float32),
            "sent_bits": bits[:, 0],
            "block_errors": failed,
            "doubtful": luck < floor,
        }

    def _scores(self, probe: Probe, schedule: Schedule, no: float, slots: np.ndarray) -> np.ndarray:
        """Return the gain and the chance of an error of each format, [2, slots, margins]."""
        chosen = schedule.formats[slots]
        kinds = self._kinds[chosen]
        scores = np.empty((2, *chosen.shape))
        for kind in np.unique(kinds):
            rows, (rank, order) = np.flatnonzero((kinds == kind).any(axis=1)), self._pairs[kind]
            x, w = probe.grids(rank, order), schedule.w[rank]
            sends = (Send(probe.h[i], x[i], probe.noise[i], w[i]) for i in slots[rows])
            for row, (gain, ratios) in zip(rows, self._detectors[kind](sends, no), strict=True):
                totals = np.empty(1 + self._elements)
                detector.add_up_losses(ratios, probe.bits[slots[row]], _ODDS_LIMIT, totals)
                for i in set(chosen[row, kinds[row] == kind].tolist()):
                    bler = self._block_error_rate(self._formats[i], totals)
                    scores[:, row, chosen[row] == i] = [[gain], [bler]]
        return scores

    def _block_error_rate(self, f: Format, totals: np.ndarray) -> float:
        # A code block takes a run of the data elements.
        edges = np.arange(f.num_blocks + 1) * self._elements // f.num_blocks
        losses = (totals[edges[1:]] - totals[edges[:-1]]) / (edges[1:] - edges[:-1])
        return float(1 - (1 - curves.code_block_error_rate(f, losses)).prod())
