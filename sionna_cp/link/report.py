"""The report stage, which encodes the CSI, adds feedback bit errors, and decodes the precoders."""

import math
from typing import Any, NamedTuple

from sionna_cp.backend import Tensor, graph_function, ops, randomness
from sionna_cp.backend.randomness import Purpose
from sionna_cp.schemes.feedback import Feedback

# XLA's random numbers differ from TensorFlow's, and the results for a seed are defined by XLA's.
_uniform = graph_function(randomness.uniform)


class Report(NamedTuple):
    """Each draw's latest report. Precoders are [draws, ports, rank, subbands], of total power 1."""

    #: The precoder that the receiver chose.
    asked: Tensor
    #: The precoder that the transmitter decoded, after any feedback bit errors.
    used: Tensor
    #: The number of subbands proved optimal, and the number of bits sent. Both are [draws].
    certified: Tensor
    length: Tensor


class Reporter:
    """Runs a scheme's encoder and decoder, with separate states at receiver and transmitter."""

    def __init__(self, feedback: Feedback, has_bit_errors: bool) -> None:
        self._feedback, self._tile = feedback, feedback.tile
        self._noisy_bits = feedback.num_bits if has_bit_errors else 0

    def __call__(
        self, csi: Tensor, no: Tensor, error_rate: Tensor, key: Tensor, count: Tensor = None
    ) -> Report:
        """Report on the `csi` from `Sounding`. Given `count`, later draws may be left out."""
        feedback, batch = self._feedback, ops.shape(csi)[0]
        if count is not None and self._tile:
            # Keep whole tiles, so that the compiled shape and its rounding stay the same. The
            # unused draws are zeroed, because a zero channel needs no proof of optimality.
            csi *= ops.cast(ops.reshape(ops.arange(batch) < count, (-1, 1, 1, 1, 1)), "complex64")
            csi = csi[: -(-count // self._tile) * self._tile] if batch > self._tile else csi
        size = ops.shape(csi)[0]

        def flips(purpose: Purpose, *reports: int) -> Tensor:
            shape = [*reports, batch, 1, self._noisy_bits]
            return _uniform(key, purpose, shape)[..., :size, 0, :] < error_rate

        first = feedback.initial_state(size, key)
        states = first, first
        if feedback.restart > 1:
            # The number of reports since the last restart is uniformly random. Replay all of them.
            chances = _uniform(key, Purpose.SCHEDULE, [batch, 1, 1, 1])[:size]
            oldest = ops.cast(chances * feedback.restart, "int32")
            oldest = ops.reshape(oldest, [-1] + [1] * (len(first.shape) - 1))
            earlier_flips = (
                flips(Purpose.EARLIER_FEEDBACK, feedback.restart) if self._noisy_bits else None
            )

            def replay(step: Tensor, states: Any) -> Any:
                age = feedback.restart - step
                h = ops.take(csi, age, axis=3)
                _, *ends = self._exchange(
                    h, no, None if earlier_flips is None else earlier_flips[age], *states
                )
                return tuple(ops.where(age <= oldest, state, first) for _, state in ends)

            states = ops.fori_loop(1, feedback.restart, replay, states)

        flipped = flips(Purpose.FEEDBACK) if self._noisy_bits else None
        message, *ends = self._exchange(csi[:, :, :, 0], no, flipped, *states)
        asked, used = (w / math.sqrt(feedback.setting.rank) for w, _ in ends)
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
        message = self._feedback.encode(h, no, rx_state)
        if flips is None:
            received = self._feedback.decode(message.bits, tx_state)
            return message, received, received
        received = self._feedback.decode(ops.where(flips, 1 - message.bits, message.bits), tx_state)
        return message, message.decoded or self._feedback.decode(message.bits, rx_state), received
