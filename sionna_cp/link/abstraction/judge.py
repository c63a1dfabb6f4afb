"""Predicts whether a block would decode, from the mutual information of its soft bits.

Random symbols pass through the real channel estimator, equaliser and demapper. The prediction
therefore includes interpolation errors, and the overconfidence of a demapper that is unaware of
them.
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

_MAX_PAM_BITS = 4
_ODDS_LIMIT = np.float32(math.exp(LLR_LIMIT))
# A block that still fails when the noise is scaled by this factor belongs to an error floor.
_FLOOR_NOISE_FACTOR = 1e-3


class Probe:
    """Random symbols and noise for a batch's channels, shared by all schemes and SNRs."""

    def __init__(self, config: JudgeConfig, slots: Slots) -> None:
        self.h, grid = np.asarray(slots.actual)[:, 0, :, 0], config.grid
        rng, size = np.random.default_rng(np.asarray(slots.key).view(np.uint64)), len(self.h)
        self.noise = rng.standard_normal((size, 2, grid.rx, SYMBOLS, grid.subcarriers), np.float32)
        data = list(grid.data_symbols)
        shape = (size, config.ranks[-1], 2, len(data), _MAX_PAM_BITS, grid.subcarriers)
        self.bits = rng.integers(0, 2, shape, np.uint8)
        self.uniforms = rng.random(size)
        self.grids = functools.cache(functools.partial(_grids, self.bits, data))


def _grids(bits: np.ndarray, data: list[int], rank: int, order: int) -> np.ndarray:
    """Return the resource grids [batch, 2, rank, symbols, subcarriers], with data and pilots.

    The data symbols use as many of `bits` as the rank and the modulation order need.
    """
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
        #: The distinct pairs of rank and modulation order, and the index of each format's pair.
        self._pairs = sorted(set(pairs))
        self._pair_indices = np.array([self._pairs.index(pair) for pair in pairs])
        self._detectors = [CompiledDetector(config.grid, *pair) for pair in self._pairs]
        self._bits = np.array([f.num_bits for f in self._formats])

    def prepare(self, transmissions: Sequence[Slots], attempt: int) -> Probe:
        return Probe(self._config, transmissions[attempt])

    def __call__(
        self, probe: Probe, schedule: Schedule, no: float, slots: np.ndarray, kept: dict[Any, Any]
    ) -> Outcomes:
        gains, blers = self._scores(probe, schedule, no, slots)
        bits = self._bits[schedule.formats[slots]]
        if bits.shape[1] > 1:  # Tuning the outer loop needs the expected values at each margin.
            return {
                "expected_gain": gains,
                "expected_block_errors": blers,
                "expected_delivered_bits": bits * (1 - blers),
            }
        uniforms, floor = probe.uniforms[slots], np.zeros(len(slots))
        failed = uniforms < blers[:, 0]
        if self._config.grid.estimator and failed.any():
            floor[failed] = self._scores(probe, schedule, _FLOOR_NOISE_FACTOR * no, slots[failed])[
                1, :, 0
            ]
        return {
            "gain": gains[:, 0].astype(np.float32),
            "sent_bits": bits[:, 0],
            "block_errors": failed,
            "doubtful": uniforms < floor,
        }

    def _scores(self, probe: Probe, schedule: Schedule, no: float, slots: np.ndarray) -> np.ndarray:
        """Return the gain and the block error probability of each format, [2, slots, margins]."""
        chosen = schedule.formats[slots]
        pair_indices = self._pair_indices[chosen]
        scores = np.empty((2, *chosen.shape))
        for pair_index in np.unique(pair_indices):
            rows, (rank, order) = (
                np.flatnonzero((pair_indices == pair_index).any(axis=1)),
                self._pairs[pair_index],
            )
            x, w = probe.grids(rank, order), schedule.w[rank]
            sends = (Send(probe.h[i], x[i], probe.noise[i], w[i]) for i in slots[rows])
            for row, (gain, ratios) in zip(
                rows, self._detectors[pair_index](sends, no), strict=True
            ):
                totals = np.empty(1 + self._elements)
                detector.accumulate_bit_losses(ratios, probe.bits[slots[row]], _ODDS_LIMIT, totals)
                for i in set(chosen[row, pair_indices[row] == pair_index].tolist()):
                    bler = self._block_error_rate(self._formats[i], totals)
                    scores[:, row, chosen[row] == i] = [[gain], [bler]]
        return scores

    def _block_error_rate(self, f: Format, totals: np.ndarray) -> float:
        # Each code block occupies consecutive data resource elements.
        edges = np.arange(f.num_blocks + 1) * self._elements // f.num_blocks
        losses = (totals[edges[1:]] - totals[edges[:-1]]) / (edges[1:] - edges[:-1])
        return float(1 - (1 - curves.code_block_error_rate(f, losses)).prod())
