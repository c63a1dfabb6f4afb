"""The air and the receiver, from Sionna's blocks. `compiled/` does the same faster on a CPU."""

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ApplyOFDMChannel
from sionna.phy.mapping import Demapper
from sionna.phy.ofdm import LMMSEEqualizer

from sionna_cp.backend import Tensor
from sionna_cp.grid import PILOT_SYMBOLS, SYMBOLS
from sionna_cp.layers.precoder import effective_channel, precode
from sionna_cp.link import wiener
from sionna_cp.link.coding import SionnaDecoder
from sionna_cp.link.estimation import BlockEstimator
from sionna_cp.link.grids import data_grid, link_layout, one_link
from sionna_cp.link.transmitter import Transmission, Transmitter
from sionna_cp.scenarios.setup import Setup

#: At a very high SINR, rounding can leave the equaliser's noise at zero or below.
LEAST_NOISE = 1e-7


def lmmse_sinr(h_eff: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """Map channels [..., rx, streams] to the SINRs after the equaliser, [..., streams]."""
    errors = np.linalg.inv(np.eye(h_eff.shape[-1]) + h_eff.conj().mT @ h_eff / noise)
    return np.asarray(np.maximum(1 / np.einsum("...ss->...s", errors).real - 1, 1e-30))


class Receiver:
    """Estimator, equaliser, demapper and decoder. One serves all schemes."""

    def __init__(self, setup: Setup, transmitter: Transmitter) -> None:
        self._setup = setup
        self._coded_bits = transmitter.order * setup.streams * setup.data_elements
        grid = data_grid(setup.subcarriers, setup.streams, setup.scenario.data_symbols)
        self._apply_channel = ApplyOFDMChannel(precision="single")
        if setup.scenario.estimates and setup.scenario.estimator == "ls":
            self._estimator = BlockEstimator(setup.subcarriers, setup.streams)
        self._equalizer = LMMSEEqualizer(grid, one_link(setup.streams), precision="single")
        self._demapper = Demapper("app", "qam", transmitter.order, precision="single")
        self._decoder = None if transmitter.code is None else SionnaDecoder(transmitter.code)

    def __call__(self, h: Tensor, sent: Transmission, w: Tensor, no: Tensor) -> Tensor:
        """Return the bits [batch, num_bits] that arrive. The arguments are those of `logits`."""
        return self.decode(self.soft_bits(h, sent, w, no))

    def soft_bits(
        self, h: Tensor, sent: Transmission, w: Tensor, no: Tensor, attempt: Tensor = 0
    ) -> Tensor:
        """Return what `decode` takes, [batch, nodes]. Those of a block's attempts add up."""
        llr = self.logits(h, sent, w, no)
        return llr if self._decoder is None else self._decoder.soft_bits(llr, attempt)

    def decode(self, soft_bits: Tensor) -> Tensor:
        """Return bits [batch, num_bits]."""
        if self._decoder is None:
            return tf.cast(soft_bits > 0, tf.float32)
        return self._decoder(soft_bits)

    def logits(self, h: Tensor, sent: Transmission, w: Tensor, no: Tensor) -> Tensor:
        """Return [batch, coded_bits] for `h`, and `w` [batch, 1, ports, streams, subbands]."""
        setup, noise = self._setup, sent.noise * tf.sqrt(no / 2)
        precoded = setup.subbands.split_for(w.shape[-1])
        with tf.init_scope():
            layout = link_layout(setup.subcarriers, setup.streams, precoded.width)
        y = self._apply_channel(precode(sent.x, w, layout), h) + tf.complex(noise[0], noise[1])
        y = tf.ensure_shape(y, [None, 1, setup.rx, SYMBOLS, setup.subcarriers])
        if not setup.scenario.estimates:
            h_eff = effective_channel(h, w, layout)
            h_hat, variance = tf.repeat(h_eff, SYMBOLS // h_eff.shape[5], axis=5), tf.zeros([])
        elif setup.scenario.estimator == "wiener":
            pilots = tf.gather(y[:, 0], PILOT_SYMBOLS, axis=2)
            h_hat, error = wiener.filter_pilots(
                tf.experimental.numpy, pilots, no, setup.streams, precoded
            )
            # The equaliser adds up the streams' errors.
            h_hat, variance = h_hat[:, None, :, None], error[:, None, None, None, None]
            variance /= setup.streams
        else:
            h_hat, variance = self._estimator(y, no)
        x_hat, no_eff = map(tf.linalg.matrix_transpose, self._equalizer(y, h_hat, variance, no))
        llr = self._demapper(x_hat, tf.maximum(no_eff, LEAST_NOISE))
        # On a dead subcarrier it divides 0 by 0, and the decoder would spread the NaN.
        return tf.reshape(tf.where(tf.math.is_finite(llr), llr, 0.0), [-1, self._coded_bits])
