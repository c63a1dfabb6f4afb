"""One batch of slots, for many schemes and SNRs.

Channel, transmitter and receiver compile once each. Only the feedback is compiled per scheme.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import tensorflow as tf

from sionna_cp.backend import Tensor, graph_function
from sionna_cp.channels.randomness import seeded
from sionna_cp.channels.slots import SlotDrawer, Slots
from sionna_cp.layers.precoder import effective_channel
from sionna_cp.link.chain import Chain
from sionna_cp.link.estimation import Sounding
from sionna_cp.link.feedback import FeedbackLoop
from sionna_cp.link.grids import link_layout
from sionna_cp.link.prediction import Predictor
from sionna_cp.scenarios.setup import Setup
from sionna_cp.search.covariance import power

#: What happened in each slot: arrays [batch] by name.
Outcomes: TypeAlias = dict[str, np.ndarray]


class Simulator:
    """Holds the compiled stages of a setup."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._layout = link_layout(setup.subcarriers, setup.streams, setup.subband_size)
        sounding = Sounding(setup)
        self.draw = graph_function(SlotDrawer(setup).__call__)
        self.sound = graph_function(sounding.__call__)
        self.loops = [
            [
                graph_function(FeedbackLoop(setup, scheme, sounding.layout(r)).__call__)
                for r in setup.ranks
            ]
            for scheme in setup.schemes
        ]
        if setup.scenario.decodes:
            self._chain = Chain(setup)
            self.transmit = graph_function(self._chain.transmit)
            self.decode = graph_function(self._decode)
        elif setup.scenario.study == "compare":
            self._predictor = Predictor(setup, sounding)
            self.predict = graph_function(self._predict)
        self.gain = graph_function(self._gain)

    def run(
        self, batch: int, points: Sequence[tuple[int, float | None]], given: Any = None
    ) -> list[Outcomes]:
        """Simulate batch number `batch` at each (position of a scheme, SNR in dB or None)."""
        scenario = self._setup.scenario
        with seeded(scenario.seed, batch):
            slots = self.draw(self._setup.batch_size, given)
        sent = self.transmit(slots) if scenario.decodes else None
        depends_on_snr = scenario.estimates or self._setup.streams > 1
        choices: dict[int, list[Any]] = {}
        results = []
        for scheme, snr_db in points:
            no = tf.constant(0.0 if snr_db is None else 10 ** (-snr_db / 10), tf.float32)
            known = self.sound(slots, no)
            if depends_on_snr or scheme not in choices:
                choices[scheme] = [loop(known, no, slots.key) for loop in self.loops[scheme]]
            _, used, certified = choices[scheme][0]
            if sent is not None:
                outcome = {**self.decode(slots, sent, used, no), "certified": certified}
            elif scenario.study == "compare":
                outcome = self.predict(slots, known, choices[scheme], no)
            else:
                outcome = {"gain": self.gain(slots, used), "certified": certified}
            arrays = {name: values.numpy() for name, values in outcome.items()}
            results.append({"streams": np.full(len(certified), self._setup.streams), **arrays})
        return results

    def _gain(self, slots: Slots, w: Tensor) -> Tensor:
        received = power(effective_channel(slots.actual, w, self._layout))
        return tf.reduce_sum(tf.reduce_mean(received, axis=(5, 6)), axis=(1, 2, 3, 4))

    def _decode(
        self, slots: Slots, sent: tuple[Tensor, Tensor], w: Tensor, no: Tensor
    ) -> dict[str, Tensor]:
        bits, x = sent
        wrong = self._chain.receive(slots, x, w, no) != bits
        errors = tf.reduce_sum(tf.cast(wrong, tf.int32), axis=1)
        return {
            "gain": self._gain(slots, w),
            "sent_bits": tf.fill(tf.shape(errors), self._chain.num_bits),
            "bit_errors": errors,
            "block_errors": errors > 0,
        }

    def _predict(
        self, slots: Slots, known: Tensor, choices: list[Any], no: Tensor
    ) -> dict[str, Tensor]:
        def padded(w: Tensor) -> Tensor:
            return tf.pad(w, [[0, 0]] * 3 + [[0, self._setup.streams - w.shape[3]], [0, 0]])

        asked, used = (tf.stack([padded(choice[i]) for choice in choices], 1) for i in range(2))
        certified = tf.stack([choice[2] for choice in choices], 1)
        choice, sent_bits, failed = self._predictor(slots, known, asked, used, no)
        return {
            "gain": self._gain(slots, tf.gather(used, choice, batch_dims=1)),
            "certified": tf.gather(certified, choice, batch_dims=1),
            "streams": choice + self._setup.ranks.start,
            "sent_bits": sent_bits,
            "block_errors": failed,
        }
