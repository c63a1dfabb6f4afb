"""The judges that transmit a transport block to each served user, and decode it."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sionna_cp.backend import as_tensor, graph_function
from sionna_cp.channels.slots import Slots
from sionna_cp.grid import PILOT_SYMBOLS
from sionna_cp.link import ideal
from sionna_cp.link.compiled.receiver import Arrays, CompiledDecoder, CompiledDetector, Send
from sionna_cp.link.judge import Judge
from sionna_cp.link.outcomes import Outcomes
from sionna_cp.link.pilots import data_pilots
from sionna_cp.link.receiver import Receiver
from sionna_cp.link.schedule import Schedule
from sionna_cp.link.sharing import once, shared
from sionna_cp.link.transmitter import Transmitter
from sionna_cp.scenarios.link_config import JudgeConfig

_PILOTS = list(PILOT_SYMBOLS)


class _DecodingJudge(Judge):
    def __init__(self, config: JudgeConfig) -> None:
        self._grid, self._streams = config.grid, config.ranks[-1]
        self._transmitter, self._transmit = shared(Transmitter, config.block)

    def prepare(self, transmissions: Sequence[Slots], attempt: int) -> Any:
        h, key = transmissions[attempt].actual, transmissions[0].key
        return attempt, h, self._transmit(len(h), key, as_tensor(attempt, "int32"))

    def _outcomes(self, gains: np.ndarray, errors: np.ndarray, served: np.ndarray) -> Outcomes:
        """Return the slots' outcomes, given the bit `errors` of each block, [slots, users]."""
        return {
            "gain": gains,
            "sent_bits": served.sum(axis=1) * self._transmitter.num_bits,
            "bit_errors": errors.sum(axis=1),
            "block_errors": np.count_nonzero(errors, axis=1),
        }


class SionnaJudge(_DecodingJudge):
    """Decodes one user's blocks with Sionna's receiver, a whole batch at a time."""

    is_divisible = False

    def __init__(self, config: JudgeConfig) -> None:
        super().__init__(config)
        receiver = Receiver(config.grid, self._transmitter)
        self._soft_bits = graph_function(receiver.soft_bits)
        self._decode = graph_function(receiver.decode)

    def __call__(
        self, prepared: Any, schedule: Schedule, no: float, slots: np.ndarray, kept: dict[Any, Any]
    ) -> Outcomes:
        (attempt, h, sent), w, code = prepared, schedule.w[self._streams], self._transmitter.code
        # Padding to the full batch avoids compiling for a second shape.
        whole = np.pad(w, [(0, len(h) - len(w))] + [(0, 0)] * 3)
        inputs = whole, as_tensor(no, "float32"), as_tensor(attempt, "int32")
        kept["soft bits"] = kept.get("soft bits", 0.0) + self._soft_bits(h, sent, *inputs)
        wrong = np.asarray(self._decode(kept["soft bits"])) != np.asarray(sent.bits)
        errors = code.errors_by_block(wrong) if code else wrong
        # A code block that has once been decoded correctly stays correct.
        kept["errors"] = np.where(kept.get("errors", 1), errors, 0)
        h_eff = ideal.precoded(
            np.asarray(h)[slots][:, 0, :, 0], self._grid.subbands.spread(w[slots])
        )
        totals = kept["errors"][slots].sum(axis=1, keepdims=True)
        return self._outcomes(ideal.gains(h_eff), totals, schedule.served[slots])


class CompiledJudge(_DecodingJudge):
    """Decodes with the Numba receiver. Each user estimates the channels of all streams."""

    def __init__(self, config: JudgeConfig) -> None:
        super().__init__(config)
        self._decoder = CompiledDecoder(self._transmitter)
        self._detector(self._streams)

    def prepare(self, transmissions: Sequence[Slots], attempt: int) -> Any:
        _, h, sent = super().prepare(transmissions, attempt)
        return attempt, Arrays.of(np.asarray(h), sent)

    def __call__(
        self, prepared: Any, schedule: Schedule, no: float, slots: np.ndarray, kept: dict[Any, Any]
    ) -> Outcomes:
        (attempt, arrays), served = prepared, schedule.served[slots]
        gains, errors = np.zeros(len(slots), np.float32), np.zeros(served.shape, int)
        counts = served.sum(axis=1).tolist()
        for count, group in itertools.groupby(range(len(slots)), counts.__getitem__):
            beams = {row: schedule.beams(slots[row]) for row in group}
            sends = (
                x for draws, w in beams.values() for x in self._sends(arrays, draws, w, served)
            )
            blocks = ((row, *x) for row, (draws, _) in beams.items() for x in enumerate(draws))
            detected = self._detector(count * self._streams)(sends, no)
            for (row, user, draw), (gain, ratios) in zip(blocks, detected, strict=True):
                gains[row] += gain
                errors[row, user], kept[draw] = self._decoder(
                    ratios, arrays.bits[draw], attempt, kept.get(draw)
                )
        return self._outcomes(gains, errors, served)

    def _sends(
        self, arrays: Arrays, draws: Sequence[int], w: np.ndarray, served: np.ndarray
    ) -> Iterator[Send]:
        """Yield one slot as each of its served users receives it."""
        x = arrays.x[draws[0]]
        # Each user's grid was built as if it were alone, so give the users orthogonal pilots.
        if len(draws) > 1:
            x = np.concatenate(arrays.x[draws], axis=1)
            x[0][:, _PILOTS] = self._pilots(x.shape[1])
        for own, i in enumerate(draws):
            yield Send(arrays.h[i], x, arrays.noise[i], w, own if served.shape[1] > 1 else None)

    @once
    def _detector(self, streams: int) -> CompiledDetector:
        return CompiledDetector(self._grid, streams, self._transmitter.order)

    @once
    def _pilots(self, streams: int) -> np.ndarray:
        return data_pilots(self._grid.subcarriers, streams)[:, _PILOTS]
