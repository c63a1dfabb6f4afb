"""The judges that transmit a transport block to each served user, and decode it."""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_cp.backend import graph_function, scalar
from sionna_cp.channels.slots import Slots
from sionna_cp.link import ideal
from sionna_cp.link.compiled import receiver as compiled
from sionna_cp.link.judge import Judge, by_user, pending_draws
from sionna_cp.link.outcomes import Outcomes
from sionna_cp.link.receiver import Receiver
from sionna_cp.link.schedule import Schedule
from sionna_cp.link.sharing import once, shared
from sionna_cp.link.transmitter import Transmitter
from sionna_cp.scenarios.link_config import JudgeConfig


class _DecodingJudge(Judge):
    """Decodes the blocks in groups whose slots have the same number of layers."""

    def __init__(self, config: JudgeConfig) -> None:
        self._grid, self._streams = config.grid, config.ranks[-1]
        self._transmitter, self._transmit = shared(Transmitter, config.block)

    def prepare(self, transmissions: Sequence[Slots], attempt: int) -> Any:
        h, key = transmissions[attempt].actual, transmissions[0].key
        return attempt, h, self._transmit(len(h), key, scalar(attempt, "int32"))

    def __call__(
        self, prepared: Any, schedule: Schedule, no: float, slots: np.ndarray, kept: dict[Any, Any]
    ) -> Outcomes:
        draws = pending_draws(schedule, slots, kept)
        gains, errors = np.zeros(len(draws), np.float32), np.zeros(len(draws), int)
        totals = schedule.layers.sum(axis=1)[draws // schedule.layers.shape[1]]
        for layers in np.unique(totals).tolist():
            group = totals == layers
            gains[group], errors[group] = self._decode(
                prepared, schedule, no, draws[group], layers, kept
            )
        errors = by_user(errors, draws, schedule, slots)
        return {
            "gain": by_user(gains, draws, schedule, slots).sum(axis=1),
            "sent_bits": (schedule.layers[slots] > 0) * self._transmitter.num_bits,
            "bit_errors": errors,
            "block_errors": errors > 0,
        }

    @abc.abstractmethod
    def _decode(
        self,
        prepared: Any,
        schedule: Schedule,
        no: float,
        draws: np.ndarray,
        layers: int,
        kept: dict[Any, Any],
    ) -> tuple[Any, Any]:
        """Return the gains and the bit errors of `draws`, whose slots all have `layers` layers."""


class SionnaJudge(_DecodingJudge):
    """Decodes with Sionna's receiver, a whole batch at a time."""

    is_divisible = False

    def __init__(self, config: JudgeConfig) -> None:
        super().__init__(config)
        self._hard_bits = graph_function(self._receiver(self._streams)[0].decode)

    @once
    def _receiver(self, layers: int) -> tuple[Receiver, Any]:
        receiver = Receiver(self._grid, self._transmitter, layers)
        return receiver, graph_function(receiver.soft_bits)

    def _decode(
        self,
        prepared: Any,
        schedule: Schedule,
        no: float,
        draws: np.ndarray,
        layers: int,
        kept: dict[Any, Any],
    ) -> tuple[Any, Any]:
        (attempt, h, sent), code = prepared, self._transmitter.code
        # The whole batch is sent, to avoid compiling for a second shape.
        w = np.zeros((len(h), h.shape[4], layers, schedule.w.shape[3]), np.complex64)
        own = np.zeros((len(h), self._streams), np.int32)
        partners = np.zeros((len(h), layers // self._streams), np.int32)
        for draw in draws:
            w[draw], own[draw] = schedule.beams(draw)
            partners[draw] = schedule.partners(draw)
        inputs = w, scalar(no, "float32"), scalar(attempt, "int32"), partners, own
        soft = np.asarray(self._receiver(layers)[1](h, sent, *inputs)).copy()
        earlier = [kept.get(draw, (0, 1)) for draw in draws]
        for draw, (earlier_soft, _) in zip(draws, earlier, strict=True):
            soft[draw] += earlier_soft
        wrong = np.asarray(self._hard_bits(soft)) != np.asarray(sent.bits)
        errors = code.errors_by_block(wrong) if code else wrong
        for draw, (_, earlier_errors) in zip(draws, earlier, strict=True):
            errors[draw] *= earlier_errors != 0  # A code block that was once correct stays so.
            kept[draw] = (soft[draw], errors[draw]) if errors[draw].any() else None
        beams = np.take_along_axis(w[draws], own[draws, None, :, None], axis=2)
        h_eff = ideal.precoded(np.asarray(h)[draws][:, 0, :, 0], self._grid.subbands.spread(beams))
        return ideal.gains(h_eff), errors[draws].sum(axis=1)


class CompiledJudge(_DecodingJudge):
    """Decodes with the Numba receiver."""

    def __init__(self, config: JudgeConfig) -> None:
        super().__init__(config)
        self._decoder = compiled.CompiledDecoder(self._transmitter)
        self._detector(self._streams)

    def prepare(self, transmissions: Sequence[Slots], attempt: int) -> Any:
        _, h, sent = super().prepare(transmissions, attempt)
        return attempt, compiled.Arrays.of(np.asarray(h), sent)

    @once
    def _detector(self, layers: int) -> compiled.CompiledDetector:
        return compiled.CompiledDetector(self._grid, layers)

    def _decode(
        self,
        prepared: Any,
        schedule: Schedule,
        no: float,
        draws: np.ndarray,
        layers: int,
        kept: dict[Any, Any],
    ) -> tuple[Any, Any]:
        (attempt, arrays), gains, errors, order = prepared, [], [], self._transmitter.order

        def send(draw: int) -> compiled.Send:
            return compiled.Send(
                compiled.Beamformed.of(arrays.h[draw], *schedule.beams(draw), self._grid.subbands),
                {order: compiled.joined_grids([arrays.x[i] for i in schedule.partners(draw)])},
                arrays.noise[draw],
            )

        detected = self._detector(layers)(map(send, draws.tolist()), no)
        for draw, (gain, ratios) in zip(draws.tolist(), detected, strict=True):
            sent = arrays.bits[draw]
            count, kept[draw] = self._decoder(ratios[order], sent, attempt, kept.get(draw))
            gains.append(gain)
            errors.append(count)
        return gains, errors
