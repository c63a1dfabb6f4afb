"""Predicts whether a block would decode, from the mutual information of its soft bits.

Random symbols pass through the real channel estimator, equaliser and demapper. The prediction
therefore includes interpolation errors, and the overconfidence of a demapper that is unaware of
them.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sionna_cp.backend.blocks import pam_levels
from sionna_cp.channels.slots import Slots
from sionna_cp.grid import SYMBOLS
from sionna_cp.link.abstraction import curves
from sionna_cp.link.abstraction.combining import Combiner
from sionna_cp.link.coding import LLR_LIMIT
from sionna_cp.link.compiled import detector
from sionna_cp.link.compiled import receiver as compiled
from sionna_cp.link.judge import Judge, by_user, pending_draws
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

    def __init__(self, config: JudgeConfig, slots: Slots, attempt: int) -> None:
        self.h, grid = np.asarray(slots.actual)[:, 0, :, 0], config.grid
        rng, size = np.random.default_rng(np.asarray(slots.key).view(np.uint64)), len(self.h)
        self.noise = rng.standard_normal((size, 2, grid.rx, SYMBOLS, grid.subcarriers), np.float32)
        data = list(grid.data_symbols)
        shape = (size, config.ranks[-1], 2, len(data), _MAX_PAM_BITS, grid.subcarriers)
        self.bits = rng.integers(0, 2, shape, np.uint8)
        self.uniforms, self.attempt = rng.random(size), attempt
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
        self._ranks, self._orders = np.array([(f.rank, f.order) for f in self._formats]).T
        self._detector = functools.cache(functools.partial(compiled.CompiledDetector, config.grid))
        self._combiner = functools.lru_cache(maxsize=32)(functools.partial(Combiner, config=config))
        self._bits = np.array([f.num_bits for f in self._formats])
        for rank in config.ranks:
            self._detector(rank)

    def prepare(self, transmissions: Sequence[Slots], attempt: int) -> Probe:
        return Probe(self._config, transmissions[attempt], attempt)

    def __call__(
        self, probe: Probe, schedule: Schedule, no: float, slots: np.ndarray, kept: dict[Any, Any]
    ) -> Outcomes:
        draws = pending_draws(schedule, slots, kept)
        table = functools.partial(by_user, draws=draws, schedule=schedule, slots=slots)
        if probe.attempt:
            return {"block_errors": table(self._fail_again(probe, schedule, no, draws, kept))}
        gains, blers = self._scores(probe, schedule, no, draws, kept)
        bits = self._bits[schedule.formats[draws]]
        if bits.shape[1] > 1:  # Tuning the outer loop needs the expected values at each margin.
            expected = {"gain": gains, "block_errors": blers, "delivered_bits": bits * (1 - blers)}
            return {f"expected_{name}": table(x).sum(axis=1) for name, x in expected.items()}
        uniforms, floor = probe.uniforms[draws], np.zeros(len(draws))
        failed = uniforms < blers[:, 0]
        # Link adaptation accepts errors from interference, so there they are no sign of a floor.
        adapts, has_partners = len(self._formats) > 1, schedule.layers.shape[1] > 1
        if (self._config.grid.estimator or (has_partners and not adapts)) and failed.any():
            quiet = _FLOOR_NOISE_FACTOR * no
            floor[failed] = self._scores(probe, schedule, quiet, draws[failed], None, adapts)[
                1, :, 0
            ]
        return {
            "gain": table(gains[:, 0]).sum(axis=1).astype(np.float32),
            "sent_bits": table(bits[:, 0]),
            "block_errors": table(failed),
            "doubtful": table(uniforms < floor),
        }

    def _scores(
        self,
        probe: Probe,
        schedule: Schedule,
        no: float,
        draws: np.ndarray,
        kept: dict[Any, Any] | None,
        mutes_partners: bool = False,
    ) -> np.ndarray:
        """Return the gain and the block error probability of each format, [2, draws, margins].

        Under HARQ, each block that fails leaves its uniform number and its soft buffer in `kept`.
        """
        chosen = schedule.formats[draws]
        scores, totals = np.empty((2, *chosen.shape)), np.empty(1 + self._elements)
        keeps = self._config.attempts > 1 and chosen.shape[1] == 1
        for row, formats, gain, ratios in self._detect(probe, schedule, no, draws, mutes_partners):
            bits, uniform = probe.bits[draws[row]], probe.uniforms[draws[row]]
            detector.accumulate_bit_losses(ratios, bits, _ODDS_LIMIT, totals)
            for i in formats:
                bler = self._block_error_rate(self._formats[i], totals)
                scores[:, row, chosen[row] == i] = [[gain], [bler]]
                if keeps and kept is not None:
                    add = self._combiner(self._formats[i]).add if uniform < bler else None
                    kept[draws[row]] = add and (uniform, add(0.0, ratios, bits, 0))
        return scores

    def _fail_again(
        self, probe: Probe, schedule: Schedule, no: float, draws: np.ndarray, kept: dict[Any, Any]
    ) -> np.ndarray:
        """Add a retransmission to the soft buffers, and return which blocks still fail, [draws].

        A block keeps its uniform number, so each attempt's failures are among the last one's.
        """
        for row, (i,), _, ratios in self._detect(probe, schedule, no, draws):
            combiner, (uniform, buffer) = self._combiner(self._formats[i]), kept[draws[row]]
            buffer = combiner.add(buffer, ratios, probe.bits[draws[row]], probe.attempt)
            fails = uniform < combiner.block_error_rate(buffer, probe.attempt)
            kept[draws[row]] = (uniform, buffer) if fails else None
        return np.array([kept[draw] is not None for draw in draws])

    def _detect(
        self,
        probe: Probe,
        schedule: Schedule,
        no: float,
        draws: np.ndarray,
        mutes_partners: bool = False,
    ) -> Iterator[tuple[int, set[int], float, np.ndarray]]:
        """Send each draw once for each rank and modulation among its formats.

        Yields its position in `draws`, the formats concerned, its gain and its likelihood ratios.
        """
        chosen, layers = schedule.formats[draws], schedule.layers
        ranks, orders = self._ranks[chosen], self._orders[chosen]
        totals = ranks + (layers.sum(axis=1, keepdims=True) - layers).ravel()[draws, None]

        def send(row: int, total: int) -> compiled.Send:
            draw, is_sent = draws[row], totals[row] == total
            (w, own), rank = schedule.beams(draw), int(ranks[row, is_sent][0])
            if len(own) != rank:  # A single user's rank depends on the margin.
                w, own = schedule.reported[rank][draw], range(rank)
            if mutes_partners:
                w = w * np.isin(np.arange(w.shape[1]), own)[:, None]
            channel = compiled.Beamformed.of(probe.h[draw], w, own, self._config.grid.subbands)
            firsts = {i: self._formats[schedule.formats[i, 0]] for i in schedule.partners(draw)}
            x = {
                order: compiled.joined_grids([
                    probe.grids(*((rank, order) if i == draw else (f.rank, f.order)))[i]
                    for i, f in firsts.items()
                ])
                for order in np.unique(orders[row, is_sent]).tolist()
            }  # fmt: skip
            return compiled.Send(channel, x, probe.noise[draw])

        for total in np.unique(totals).tolist():
            rows = np.flatnonzero((totals == total).any(axis=1)).tolist()
            detected = self._detector(total)((send(row, total) for row in rows), no)
            for row, (gain, by_order) in zip(rows, detected, strict=True):
                for order, ratios in by_order.items():
                    is_sent = (totals[row] == total) & (orders[row] == order)
                    yield row, set(chosen[row, is_sent].tolist()), gain, ratios

    def _block_error_rate(self, f: Format, totals: np.ndarray) -> float:
        # Each code block occupies consecutive data resource elements.
        edges = np.arange(f.num_blocks + 1) * self._elements // f.num_blocks
        losses = (totals[edges[1:]] - totals[edges[:-1]]) / (edges[1:] - edges[:-1])
        return float(1 - (1 - curves.code_block_error_rate(f, losses)).prod())
