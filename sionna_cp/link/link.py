"""The link as a model for Sionna's `sim_ber`."""

import warnings
from typing import Any

from sionna_cp.backend import Tensor, as_tensor, graph_function, static_value
from sionna_cp.channels.catalog import open_source
from sionna_cp.channels.slots import SlotDrawer
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.link.measure import Sounding
from sionna_cp.link.receiver import Receiver
from sionna_cp.link.report import Reporter
from sionna_cp.link.schedule import within_limit
from sionna_cp.link.transmitter import Transmitter
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.schemes.families import OWN_CODEBOOK
from sionna_cp.schemes.scheme import Scheme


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
            Scheme(OWN_CODEBOOK, text=type(scheme).__name__, given=scheme)
            if isinstance(scheme, Codebook)
            else scheme
        )
        self._source, setup = open_source(scenario.replace(schemes=[entry]), channel_model)
        for caution in (*self._source.cautions, *setup.cautions):
            warnings.warn(caution, stacklevel=2)
        self._stages, self._values = stages, values = setup.stages, setup.values
        assert stages.judge.block is not None
        self._draw, self._measure = SlotDrawer(stages.channel), Sounding(stages.measure)
        self._tables = self._draw.tables(values.motion)
        self._report = Reporter(setup.feedbacks[setup.schemes[0]][0], stages.report.has_bit_errors)
        self._transmitter = Transmitter(stages.judge.block)
        self._receiver = Receiver(stages.judge.grid, self._transmitter)
        self._compiled = graph_function(self._simulate)
        #: SNR = Eb/N0 times this.
        self.bits_per_element = self._transmitter.num_bits / stages.judge.grid.data_elements

    def __call__(self, batch_size: Any, ebno_db: Any) -> tuple[Tensor, Tensor]:
        known_size = static_value(batch_size)
        batch_size = batch_size if known_size is None else int(known_size)
        no = 10 ** (-as_tensor(ebno_db, "float32") / 10) / self.bits_per_element
        inputs = self._source.draw(batch_size) if self._tables is None else self._tables
        bits, decoded = self._compiled(batch_size, no, inputs)
        return bits, decoded

    def _simulate(self, batch_size: Tensor, no: Tensor, inputs: Any) -> tuple[Tensor, Tensor]:
        ((measured, actual, key),) = self._draw(batch_size, inputs)
        report = self._report(self._measure(measured, key, no), no, self._values.feedback_ber, key)
        band = self._stages.judge.grid.subbands
        w = within_limit(report.used, self._stages.schedule.power_limit, band)
        sent = self._transmitter(batch_size, key)
        return sent.bits, self._receiver(actual, sent, w, no)
