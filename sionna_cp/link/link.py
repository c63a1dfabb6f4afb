"""The link as a model for Sionna's `sim_ber`."""

import warnings
from typing import Any

from sionna_cp.backend import Tensor, as_tensor, graph_function, scalar, static_value
from sionna_cp.channels.catalog import open_source
from sionna_cp.channels.slots import SlotDrawer
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.link.measure import Request, Sounding
from sionna_cp.link.power import within_limit
from sionna_cp.link.receiver import Receiver
from sionna_cp.link.report import Reporter, in_force
from sionna_cp.link.transmitter import Transmitter
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.schemes.families import OWN_CODEBOOK
from sionna_cp.schemes.scheme import Scheme


class Link:
    """A complete link with one feedback scheme, as a model for Sionna's ``sim_ber``.

    Each call draws channels, measures them, feeds back a precoder, and sends and decodes one
    transport block in each slot. The random numbers come from Sionna's generator, so setting
    ``sionna.phy.config.seed`` makes the calls repeatable. To compare several schemes on the same
    channels, with confidence intervals, use :func:`run`.

    Parameters
    ----------
    scenario : `None` (default) | :class:`Scenario`
        The channel, the antennas and the data format. `None` is ``Scenario()``. It must be a
        ``compare`` study with one user, and without ``channel_file``, ``harq``, ``predicted`` or
        ``link_adaptation``. Its schemes, SNR points, slots, seed and decoder are ignored, and the
        receiver is always Sionna's.
    scheme : `str` | :class:`Codebook` | :class:`FeedbackCodec`, (default "cp:k=4")
        The feedback scheme, such as ``"type1"``. On Sionna 1, a codec must be traceable by
        ``tf.function``.
    channel_model : `None` (default) | :class:`~sionna.phy.channel.ChannelModel`
        A Sionna channel model to draw the channels from. The scenario must then not set
        ``channel``.

    Input
    -----
    batch_size : `int`
        The number of slots to simulate.
    ebno_db : `float`
        The energy per information bit over the noise density, Eb/N0, in dB. The energy of the
        pilots and the cyclic prefix is not included.

    Output
    ------
    bits : [batch_size, num_bits], `float32`
        The information bits that were sent.
    decoded : [batch_size, num_bits], `float32`
        The receiver's hard decisions on those bits.

    Attributes
    ----------
    bits_per_element : `float`
        The information bits per data resource element. On a linear scale,
        ``SNR = Eb/N0 * bits_per_element``.

    Examples
    --------
    >>> import sionna_cp as cp
    >>> scenario = cp.Scenario(
    ...     channel="rayleigh", resource_blocks=1, uncoded=True, perfect_csi=True
    ... )
    >>> link = cp.Link(scenario, "dft")
    >>> bits, decoded = link(batch_size=2, ebno_db=10.0)
    >>> tuple(decoded.shape), link.bits_per_element
    ((2, 576), 4.0)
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
        # Skip the digest: nothing is stored, and computing it would refuse codewords without unit
        # norm.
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
        self._feedback = setup.feedbacks[setup.schemes[0]][0]
        self._report = Reporter(self._feedback, values.feedback_ber > 0)
        self._transmitter = Transmitter(stages.judge.block)
        self._receiver = Receiver(stages.judge.grid, self._transmitter)
        self._compiled = graph_function(self._simulate)
        self.bits_per_element = self._transmitter.num_bits / stages.judge.grid.data_elements

    def __call__(self, batch_size: Any, ebno_db: Any) -> tuple[Tensor, Tensor]:
        """Simulate a batch of slots.

        Parameters
        ----------
        batch_size : `int`
            The number of slots.
        ebno_db : `float`
            The energy per information bit over the noise density, Eb/N0, in dB.

        Returns
        -------
        bits : [batch_size, num_bits], `float32`
            The information bits that were sent.
        decoded : [batch_size, num_bits], `float32`
            The receiver's hard decisions on those bits.
        """
        known_size = static_value(batch_size)
        batch_size = batch_size if known_size is None else int(known_size)
        inputs = self._source.draw(batch_size) if self._tables is None else self._tables
        bits, decoded = self._compiled(batch_size, scalar(ebno_db, "float32"), inputs)
        return bits, decoded

    def _simulate(self, batch_size: Tensor, ebno_db: Tensor, inputs: Any) -> tuple[Tensor, Tensor]:
        no = 10 ** (-ebno_db / 10) / self.bits_per_element
        ((measured, actual, key, wait),) = self._draw(batch_size, inputs)
        request, timing = Request.for_report(self._feedback), self._stages.channel.timing
        future = as_tensor(timing.future(self._values.motion, request.predicted), "float32")
        csi_no = no if self._values.csi_no is None else as_tensor(self._values.csi_no, "float32")
        csi = self._measure(measured, key, csi_no, request, future)
        report = self._report(csi, no, self._values.feedback_ber, key)
        band = self._stages.judge.grid.subbands
        w = in_force(report.used, self._feedback.intervals, wait, timing.waits)
        w = within_limit(w, self._stages.schedule.power_limit, band)
        sent = self._transmitter(batch_size, key)
        return sent.bits, self._receiver(actual, sent, w, no)
