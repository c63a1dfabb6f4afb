"""The transmitter and the receiver around the precoder, from Sionna's blocks."""

import tensorflow as tf
from sionna.phy.channel import ApplyOFDMChannel
from sionna.phy.mapping import Demapper, Mapper
from sionna.phy.nr import TBDecoder, TBEncoder
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index
from sionna.phy.ofdm import LMMSEEqualizer, ResourceGridMapper

from sionna_cp.backend import Tensor
from sionna_cp.channels import randomness
from sionna_cp.channels.randomness import Purpose
from sionna_cp.channels.slots import Slots
from sionna_cp.layers.precoder import effective_channel, precode
from sionna_cp.link.estimation import BlockEstimator
from sionna_cp.link.grids import data_grid, link_layout, one_link
from sionna_cp.scenarios.scenario import BITS_PER_SYMBOL
from sionna_cp.scenarios.setup import SYMBOLS, Setup

_SINGLE = {"precision": "single"}


class Chain:
    """One transport block a slot, spread over the streams. The same chain serves all schemes."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        scenario, streams = setup.scenario, setup.streams
        self._order, rate = BITS_PER_SYMBOL[scenario.modulation], scenario.coderate
        if scenario.mcs is not None:
            order, rate = decode_mcs_index(scenario.mcs, scenario.mcs_table, is_pusch=False)
            self._order, rate = int(order), float(rate)
        #: The information bits of a slot.
        self.num_bits = self._order * streams * setup.data_elements
        self._encoder = None if scenario.uncoded else self._build_encoder(self.num_bits, rate)
        if self._encoder is not None:
            self.num_bits = self._encoder.k
            # The same belief propagation as Sionna's default rule, in two thirds of the time.
            self._decoder = TBDecoder(self._encoder, cn_update="boxplus", **_SINGLE)

        grid = data_grid(setup.subcarriers, streams)
        self._layout = link_layout(setup.subcarriers, streams, setup.subband_size)
        self._mapper = Mapper("qam", self._order, **_SINGLE)
        self._grid_mapper = ResourceGridMapper(grid, **_SINGLE)
        self._apply_channel = ApplyOFDMChannel(**_SINGLE)
        self._estimator = BlockEstimator(setup.subcarriers, streams) if scenario.estimates else None
        self._equalizer = LMMSEEqualizer(grid, one_link(streams), **_SINGLE)
        self._demapper = Demapper("app", "qam", self._order, **_SINGLE)

    def _build_encoder(self, coded_bits: int, rate: float) -> TBEncoder:
        layers = self._setup.streams
        size = calculate_tb_size(self._order, rate, num_coded_bits=coded_bits, num_layers=layers)[0]
        try:
            return TBEncoder(
                int(size), coded_bits, rate, self._order, layers, channel_type="PDSCH", **_SINGLE
            )
        except (ValueError, AssertionError) as error:
            raise ValueError(
                f"Sionna's LDPC code cannot carry {int(size)} bits in {coded_bits} at coderate = "
                f"{rate:.3f} ({str(error).rstrip('.')}). Change coderate, mcs or resource_blocks."
            ) from None

    def transmit(self, slots: Slots) -> tuple[Tensor, Tensor]:
        """Return bits [batch, num_bits] and `x` [batch, 1, streams, symbols, subcarriers]."""
        shape = [tf.shape(slots.actual)[0], self.num_bits]
        bits = tf.cast(randomness.uniform(slots.key, Purpose.BITS, shape) < 0.5, tf.float32)
        coded = bits if self._encoder is None else self._encoder(bits)
        symbols = tf.reshape(
            self._mapper(coded), [-1, 1, self._setup.data_elements, self._setup.streams]
        )
        return bits, self._grid_mapper(tf.linalg.matrix_transpose(symbols))

    def receive(self, slots: Slots, x: Tensor, w: Tensor, no: Tensor) -> Tensor:
        """Send `x` through precoders [batch, 1, ports, streams, num_subbands]; return the bits."""
        setup = self._setup
        shape = [1, setup.rx, SYMBOLS, setup.subcarriers]
        y = self._apply_channel(precode(x, w, self._layout), slots.actual)
        y = tf.ensure_shape(y, [None, *shape])
        y += randomness.gaussian(slots.key, Purpose.NOISE, [tf.shape(y)[0], *shape], no)
        if self._estimator is None:
            h_eff = effective_channel(slots.actual, w, self._layout)
            h_hat, variance = tf.repeat(h_eff, SYMBOLS // h_eff.shape[5], axis=5), tf.zeros([])
        else:
            h_hat, variance = self._estimator(y, no)
        x_hat, no_eff = map(tf.linalg.matrix_transpose, self._equalizer(y, h_hat, variance, no))
        # At a very high SINR, rounding can leave the equaliser's noise at zero or below.
        llr = self._demapper(x_hat, tf.maximum(no_eff, 1e-7))
        # On a dead subcarrier it divides 0 by 0, and the decoder would spread the NaN.
        llr = tf.where(tf.math.is_finite(llr), llr, 0.0)
        llr = tf.reshape(llr, [-1, self._order * setup.streams * setup.data_elements])
        return tf.cast(llr > 0, tf.float32) if self._encoder is None else self._decoder(llr)[0]
