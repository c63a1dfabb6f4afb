"""The report stage: from the CSI to bits, through their errors, and on to precoders."""

import math
from typing import Any, NamedTuple

from sionna_cp.backend import Tensor, graph_function, ops, randomness
from sionna_cp.backend.randomness import Purpose
from sionna_cp.schemes.feedback import Feedback

# XLA's random numbers differ from TensorFlow's, and a seed's counts rest on XLA's.
_uniform = graph_function(randomness.uniform)


class Report(NamedTuple):
    """Each draw's latest report. Precoders are [draws, ports, rank, subbands], of total power 1."""

    asked: Tensor
    #: What errors on the feedback bits made of it.
    used: Tensor
    #: [draws], as in `Message`.
    certified: Tensor
    length: Tensor


class Reporter:
    """Runs both ends of any scheme, each with a state of its own."""

    def __init__(self, feedback: Feedback, has_bit_errors: bool) -> None:
        self._feedback, self._tile = feedback, feedback.tile
        self._noisy_bits = feedback.num_bits if has_bit_errors else 0

    def __call__(
        self, csi: Tensor, no: Tensor, error_rate: Tensor, key: Tensor, count: Tensor = None
    ) -> Report:
        """`csi` is from `Sounding`. Given `count`, the draws after that many may be missing."""
        feedback, batch = self._feedback, ops.shape(csi)[0]
        if count is not None and self._tile:
            # Whole tiles keep one compiled shape, and so one rounding. Zeros need no proof.
            csi *= ops.cast(ops.reshape(ops.arange(batch) < count, (-1, 1, 1, 1, 1)), "complex64")
            csi = csi[: -(-count // self._tile) * self._tile] if batch > self._tile else csi
        size = ops.shape(csi)[0]

        def flips(purpose: Purpose, *reports: int) -> Tensor:
            shape = [*reports, batch, 1, self._noisy_bits]
            return _uniform(key, purpose, shape)[..., :size, 0, :] < error_rate

        first = feedback.initial_state(size, key)
        states = first, first
        if feedback.restart > 1:
            # The last restart lies a uniform number of reports back. All since then are replayed.
            chances = _uniform(key, Purpose.SCHEDULE, [batch, 1, 1, 1])[:size]
            oldest = ops.cast(chances * feedback.restart, "int32")
            oldest = ops.reshape(oldest, [-1] + [1] * (len(first.shape) - 1))
            wrong = flips(Purpose.EARLIER_FEEDBACK, feedback.restart) if self._noisy_bits else None

            def replay(step: Tensor, states: Any) -> Any:
                age = feedback.restart - step
                h = ops.take(csi, age, axis=3)
                _, *ends = self._exchange(h, no, None if wrong is None else wrong[age], *states)
                return tuple(ops.where(age <= oldest, state, first) for _, state in ends)

            states = ops.fori_loop(1, feedback.restart, replay, states)

        flipped = flips(Purpose.FEEDBACK) if self._noisy_bits else None
        message, *ends = self._exchange(csi[:, :, :, 0], no, flipped, *states)
        asked, used = (w / math.sqrt(feedback.setting.rank) for w, _ in ends)
        none = ops.zeros((size,), "int32")
        return Report(
            asked,
            used,
            none if message.certified is None else message.certified,
            none + (feedback.num_bits or 0) if message.length is None else message.length,
        )

    def _exchange(self, h: Tensor, no: Tensor, flips: Tensor, ours: Tensor, theirs: Tensor) -> Any:
        """Return the message, and what the receiver and the transmitter each decode it to."""
        message = self._feedback.encode(h, no, ours)
        if flips is None:
            received = self._feedback.decode(message.bits, theirs)
            return message, received, received
        received = self._feedback.decode(ops.where(flips, 1 - message.bits, message.bits), theirs)
        return message, message.decoded or self._feedback.decode(message.bits, ours), received
