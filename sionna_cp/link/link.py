"""The link as a model for Sionna's `sim_ber`."""

import warnings
from typing import Any

import tensorflow as tf

from sionna_cp.backend import Tensor, graph_function
from sionna_cp.channels.catalog import open_source
from sionna_cp.channels.slots import SlotDrawer
from sionna_cp.channels.source import Request
from sionna_cp.channels.timing import instants
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.link.feedback import FeedbackLoop
from sionna_cp.link.receiver import Receiver
from sionna_cp.link.sounding import Sounding
from sionna_cp.link.transmitter import Transmitter
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.schemes import OWN, Scheme


class Link:
    """The decoded link of a scenario with one scheme, as `link(batch_size, ebno_db)`.

    It returns the sent and the decoded bits, both [batch_size, num_bits], and draws from Sionna's
    generator, so `sionna.phy.config.seed` repeats it. Eb/N0 is the SNR over the information bits
    of a data resource element; pilots and the cyclic prefix are not charged.

    Args:
        scenario: The link. Its schemes, SNR points, slots and decoder play no part: the receiver
            is always Sionna's.
        scheme: Text such as "type1", a `Codebook`, or a `FeedbackCodec` that can be traced.
        channel_model: A Sionna channel model, in place of the scenario's channel.
    """

    def __init__(
        self,
        scenario: Scenario | None = None,
        scheme: str | Codebook | FeedbackCodec = "cp:k=4",
        channel_model: Any = None,
    ) -> None:
        scenario = scenario or Scenario()
        if not scenario.decodes or scenario.channel_file or scenario.harq * scenario.users > 1:
            raise ValueError(
                "Link needs a decoded compare scenario without channel_file, harq or several "
                "users. Use `run` for others."
            )
        # With no digest, as nothing is stored, and a link may send codewords of any norm.
        entry = (
            Scheme(OWN, text=type(scheme).__name__, given=scheme)
            if isinstance(scheme, Codebook)
            else scheme
        )
        self._source, setup = open_source(scenario.replace(schemes=[entry]), channel_model)
        for caution in (*self._source.cautions, *setup.cautions()):
            warnings.warn(caution, stacklevel=2)
        self._instants = instants(scenario, self._source.varies_in_slot)
        self._draw, self._sounding = SlotDrawer(setup), Sounding(setup)
        self._feedback = FeedbackLoop(setup, setup.schemes[0], self._sounding.layout(setup.streams))
        self._transmitter = Transmitter(setup)
        self._receiver = Receiver(setup, self._transmitter)
        self._compiled = graph_function(self._simulate)
        #: SNR = Eb/N0 times this.
        self.bits_per_element = self._transmitter.num_bits / setup.data_elements

    def __call__(self, batch_size: Any, ebno_db: Any) -> tuple[Tensor, Tensor]:
        known_size = tf.get_static_value(batch_size)
        batch_size = batch_size if known_size is None else int(known_size)
        no = 10 ** (-tf.cast(ebno_db, tf.float32) / 10) / self.bits_per_element
        given = (
            None
            if self._source.built_in
            else self._source.draw(Request(batch_size, self._instants))
        )
        bits, decoded = self._compiled(batch_size, no, given)
        return bits, decoded

    def _simulate(self, batch_size: Tensor, no: Tensor, given: Any) -> tuple[Tensor, Tensor]:
        slots = self._draw(batch_size, given)
        sent = self._transmitter(batch_size, slots.key)
        w = self._feedback(self._sounding(slots.measured, slots.key, no), no, slots.key).used
        return sent.bits, self._receiver(slots.actual, sent, w, no)
