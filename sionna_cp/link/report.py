"""The report stage, which encodes the CSI, adds feedback bit errors, and decodes the precoders."""

import math
from typing import Any, NamedTuple

from sionna_cp.backend import Tensor, eager_function, graph_function, ops, randomness
from sionna_cp.backend.randomness import Purpose
from sionna_cp.backend.tiles import using_xla
from sionna_cp.backend.tracing import light_graph
from sionna_cp.grid import interval_of
from sionna_cp.link.sharing import once
from sionna_cp.schemes.feedback import Feedback, Message

# XLA's random numbers differ from TensorFlow's, and the results for a seed are defined by XLA's.
_uniform = graph_function(randomness.uniform)


class Report(NamedTuple):
    """Each draw's latest report. Precoders are [draws, ports, rank, intervals x subbands].

    Their total power is 1.
    """

    #: The precoder that the receiver chose.
    asked: Tensor
    #: The precoder that the transmitter decoded, after any feedback bit errors.
    used: Tensor
    #: The number of subbands proved optimal, and the number of bits sent. Both are [draws].
    certified: Tensor
    length: Tensor


def in_force(w: Tensor, intervals: int, wait: Tensor, waits: int) -> Tensor:
    """Map a report's precoders to those [draws, ports, rank, subbands] of each draw's data slot.

    That slot is number `wait` [draws] of the `waits` that the report serves.
    """
    if intervals == 1:
        return w
    by_interval = ops.reshape(w, (-1, *w.shape[1:3], intervals, w.shape[3] // intervals))
    interval = interval_of(wait, waits, intervals)[:, None, None, None, None]
    return ops.take_along_axis(by_interval, interval, axis=3)[:, :, :, 0]


class Reporter:
    """Runs a scheme's encoder and decoder, with separate states at receiver and transmitter."""

    def __init__(self, feedback: Feedback, has_bit_errors: bool, ends: Any = None) -> None:
        """`ends` are functions that take the place of the feedback's `encode` and `decode`."""
        self._feedback, self._tile = feedback, feedback.tile
        self._noisy_bits = feedback.num_bits if has_bit_errors else 0
        self._encode: Any = ends[0] if ends else feedback.encode
        self._decode: Any = ends[1] if ends else feedback.decode

    def __call__(
        self, csi: Tensor, no: Tensor, error_rate: Tensor, key: Tensor, count: Tensor = None
    ) -> Report:
        """Report on the `csi` from `Sounding`. Given `count`, later draws may be left out."""
        feedback, batch, noisy_bits = self._feedback, ops.shape(csi)[0], self._noisy_bits
        if count is not None and self._tile:
            # Keep whole tiles, so that the compiled shape and its rounding stay the same. The
            # unused draws are zeroed, because a zero channel needs no proof of optimality.
            is_used = ops.reshape(ops.arange(batch) < count, (-1, 1, 1, 1, 1, 1))
            csi = csi * ops.cast(is_used, "complex64")
            csi = csi[: -(-count // self._tile) * self._tile] if batch > self._tile else csi
        size = ops.shape(csi)[0]

        def flips(purpose: Purpose, *reports: int) -> Tensor:
            shape = [*reports, batch, 1, noisy_bits]
            return _uniform(key, purpose, shape)[..., :size, 0, :] < error_rate

        first = feedback.initial_state(size, key)
        states = first, first
        if feedback.restart > 1:
            # The number of reports since the last restart is uniformly random. Replay all of them.
            chances = _uniform(key, Purpose.SCHEDULE, [batch, 1, 1, 1])[:size]
            oldest = ops.cast(chances * feedback.restart, "int32")
            oldest = ops.reshape(oldest, [-1] + [1] * (len(first.shape) - 1))
            earlier_flips = (
                flips(Purpose.EARLIER_FEEDBACK, feedback.restart) if noisy_bits else None
            )

            def replay(step: Tensor, states: Any) -> Any:
                age = feedback.restart - step
                h = ops.take(csi, age, axis=3)
                _, *ends = self._exchange(
                    h, no, None if earlier_flips is None else earlier_flips[age], *states
                )
                return tuple(ops.where(age <= oldest, state, first) for _, state in ends)

            states = ops.fori_loop(1, feedback.restart, replay, states)

        flipped = flips(Purpose.FEEDBACK) if noisy_bits else None
        message, *ends = self._exchange(csi[:, :, :, 0], no, flipped, *states)
        asked, used = (w * (1 / math.sqrt(feedback.setting.rank)) for w, _ in ends)
        zero_counts = ops.zeros((size,), "int32")
        return Report(
            asked,
            used,
            zero_counts if message.certified is None else message.certified,
            zero_counts + (feedback.num_bits or 0) if message.length is None else message.length,
        )

    def _exchange(
        self, h: Tensor, no: Tensor, flips: Tensor, rx_state: Tensor, tx_state: Tensor
    ) -> Any:
        """Return the message, and its decoding at the receiver and at the transmitter."""
        message = self._encode(h, no, rx_state)
        if flips is None:
            received = self._decode(message.bits, tx_state)
            return message, received, received
        received = self._decode(ops.where(flips, 1 - message.bits, message.bits), tx_state)
        return message, self._decode(message.bits, rx_state), received


class Reporters:
    """The variants of one feedback's `Reporter`, as graphs if the feedback can be traced.

    They share the graphs of its two ends. The searches inside those are compiled separately.
    """

    def __init__(self, feedback: Feedback, is_traceable: bool) -> None:
        self.feedback, self._is_traceable = feedback, is_traceable
        self._decode = graph_function(feedback.decode, jit_compile=False)

    @once
    def get(self, has_bit_errors: bool, uses_xla: bool) -> Any:
        """Return a reporter, whose search is compiled with or without XLA."""
        if not self._is_traceable:
            return eager_function(Reporter(self.feedback, has_bit_errors).__call__)
        ends = self._encoder(uses_xla), self._decode
        return light_graph(Reporter(self.feedback, has_bit_errors, ends).__call__)

    @once
    def _encoder(self, uses_xla: bool) -> Any:
        def encode(h: Tensor, no: Tensor, state: Tensor) -> Message:
            with using_xla(uses_xla):
                return self.feedback.encode(h, no, state)

        return graph_function(encode, jit_compile=False)
