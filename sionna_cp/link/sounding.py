"""What the receiver learns of the channel from reference signals."""

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import LSChannelEstimator

from sionna_cp.backend import Tensor
from sionna_cp.channels import randomness
from sionna_cp.channels.randomness import Purpose
from sionna_cp.grid import sounded_subcarriers
from sionna_cp.layers.layout import Layout
from sionna_cp.link import wiener
from sionna_cp.link.grids import grid_with_pilots, link_layout
from sionna_cp.scenarios.setup import Setup


class Sounding:
    """The channel of each port, as the receiver knows it when it chooses a PMI.

    Each port has `csi_rs_density` resource elements a resource block to itself, at full power.
    The search runs on the estimates there, so nothing is interpolated.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        scenario, ports = setup.scenario, setup.panel.ports
        self._density = scenario.known_density
        self.subcarriers = sounded_subcarriers(setup.subcarriers, self._density)
        if scenario.estimates:
            port, turn, _ = np.indices((ports, ports, len(self.subcarriers)))
            grid = grid_with_pilots(port == turn, np.ones(port.shape))
            self._estimator = LSChannelEstimator(grid, None, precision="single")

    def layout(self, streams: int) -> Layout:
        """Return the subbands of the known channel, whose subcarriers are the sounded ones."""
        blocks = self._setup.scenario.subband_rbs
        return link_layout(len(self.subcarriers), streams, blocks and blocks * self._density)

    def spread(self, w: np.ndarray) -> np.ndarray:
        """Map [batch, 1, ports, streams, subbands] to [batch, ports, streams, sounded]."""
        subband_of = self._setup.subbands.split_for(w.shape[-1]).of_subcarrier
        return w[:, 0][..., subband_of[self.subcarriers]]

    def precoded(self, known: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Return the latest known channel with precoders `w`, [batch, sounded, rx, streams]."""
        h_eff = np.einsum("brpf,bpsf->bfrs", known[:, 0, :, 0, :, 0], self.spread(w))
        return np.asarray(h_eff, complex)

    def __call__(self, measured: Tensor, key: Tensor, no: Tensor, again: bool = False) -> Tensor:
        """Return the known channel, [batch, 1, rx, 1, ports, reports, sounded subcarriers].

        `again` gives the latest report's plain LS estimates under other noise. A precoder is rated
        on those, because on the estimates that it was fitted to it seems better than it is.
        """
        if not self._setup.scenario.estimates:
            return measured
        measured = measured[..., :1, :] if again else measured
        # Port p alone sends a 1 in turn p, so the received grid is the channel plus noise.
        y = tf.transpose(
            tf.gather(measured[:, :, :, 0], self.subcarriers, axis=-1), [0, 4, 1, 2, 3, 5]
        )[:, :, 0]
        batch, (_, reports, *grid) = tf.shape(y)[0], y.shape
        purpose = Purpose.RATING if again else Purpose.SOUNDING
        noise = [randomness.gaussian(key, purpose, [batch, 1, *grid], no)]
        if reports > 1:
            noise.append(
                randomness.gaussian(key, Purpose.EARLIER_SOUNDING, [batch, reports - 1, *grid], no)
            )
        # Reports stand on the axis of receivers.
        h = self._estimator(y + tf.concat(noise, 1), no)[0]
        if self._setup.scenario.estimator == "wiener" and not again:
            links = tf.reshape(h, [-1, grid[0] * grid[1], grid[2]])
            filtered = wiener.filter_sounding(tf.experimental.numpy, links, no)
            h = tf.reshape(filtered, [-1, *h.shape[1:]])
        return tf.transpose(h, [0, 2, 3, 4, 1, 5])[:, None]
