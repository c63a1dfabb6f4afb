"""Block errors predicted from Sionna's tables, and the choice of rank and MCS by them."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index
from sionna.phy.ofdm import LMMSEPostEqualizationSINR
from sionna.sys import EESM, PHYAbstraction

from sionna_cp.backend import Tensor
from sionna_cp.channels import randomness
from sionna_cp.channels.slots import Slots
from sionna_cp.layers.precoder import effective_channel
from sionna_cp.link.estimation import Sounding, estimation_noise
from sionna_cp.link.grids import data_grid, link_layout, one_link
from sionna_cp.scenarios.setup import Setup
from sionna_cp.search.covariance import power, times

TARGET_BLER = 0.1
# A normal estimate overshoots by this many deviations as often as a block may fail.
_DEVIATIONS = 1.28
_PDSCH = 1
_LOWEST_TABULATED_SINR = 10**-0.5


class Prediction(NamedTuple):
    """All [batch]."""

    #: The chosen position in `Setup.ranks`.
    choice: Tensor
    sent_bits: Tensor
    failed: Tensor


class Predictor:
    """Chooses on the channel that the receiver knows, and scores on the actual one."""

    def __init__(self, setup: Setup, sounding: Sounding) -> None:
        self._setup = setup
        scenario, streams = setup.scenario, setup.streams
        self._tables = PHYAbstraction(precision="single")
        self._eesm = EESM(precision="single")
        grid = data_grid(setup.subcarriers, streams)
        self._lmmse = LMMSEPostEqualizationSINR(grid, one_link(streams), precision="single")
        self._known_layout = sounding.layout(streams)
        self._layout = link_layout(setup.subcarriers, streams, setup.subband_size)
        self._pilot_noise = [
            estimation_noise(r) if scenario.estimates else 0.0 for r in setup.ranks
        ]

        tabulated = self._tables.bler_table["category"][_PDSCH]["index"][scenario.mcs_table]["MCS"]
        self._mcs = np.array([scenario.mcs] if scenario.mcs else sorted(tabulated), np.int32)
        ranks, mcs = np.meshgrid(setup.ranks, self._mcs, indexing="ij")
        order, rate = decode_mcs_index(mcs, scenario.mcs_table, is_pusch=False)
        coded_bits = order * ranks * setup.data_elements
        #: The bits of a transport block, the bits of a code block, and the code blocks.
        self._sizes = tf.stack(
            calculate_tb_size(order, rate, num_coded_bits=coded_bits, return_cw_length=False)[:3],
            -1,
        )

    def __call__(
        self, slots: Slots, known: Tensor, asked: Tensor, used: Tensor, no: Tensor
    ) -> Prediction:
        """`asked` and `used` are [batch, ranks, 1, ports, streams, num_subbands], padded with 0."""
        batch = known.shape[0]
        throughputs, picks = [], []
        for i, pilot_noise in enumerate(self._pilot_noise):
            h_eff = effective_channel(known, asked[:, i], self._known_layout)
            sinr = self._sinr(self._cautious(h_eff, no), no, tf.fill([batch], pilot_noise))
            count = len(self._mcs)
            bler = self._bler(
                tf.repeat(sinr, count, axis=0),
                tf.tile(self._mcs, [batch]),
                tf.tile(self._sizes[i], [batch, 1]),
            )
            bler = tf.reshape(bler, [batch, count])
            pick = tf.reduce_max(tf.where(bler <= TARGET_BLER, tf.range(count), 0), axis=1)
            expected = tf.cast(self._sizes[i, :, 0], tf.float32) * (1 - bler)
            throughputs.append(tf.gather(expected, pick, batch_dims=1))
            picks.append(pick)
        choice = tf.argmax(tf.stack(throughputs, 1), axis=1, output_type=tf.int32)
        pick = tf.gather(tf.stack(picks, 1), choice, batch_dims=1)
        sizes = tf.gather_nd(self._sizes, tf.stack([choice, pick], 1))

        # Four symbols spread over the slot stand for all of it.
        actual = slots.actual[..., ::4, :]
        h_eff = effective_channel(actual, tf.gather(used, choice, batch_dims=1), self._layout)
        sinr = self._sinr(h_eff, no, tf.gather(self._pilot_noise, choice))
        bler = self._bler(sinr, tf.gather(self._mcs, pick), sizes)
        luck = randomness.uniform(slots.key, randomness.Purpose.SUCCESS, [batch])
        return Prediction(choice, sizes[:, 0], luck < bler)

    def _cautious(self, h_eff: Tensor, no: Tensor) -> Tensor:
        """Shrink each stream by what sounding noise adds to its power, and by a safety margin."""
        if not self._setup.scenario.estimates:
            return h_eff
        measured = tf.reduce_mean(power(h_eff), axis=(2, 5, 6), keepdims=True)
        streams = tf.reduce_sum(tf.cast(measured > 0, tf.float32), axis=4, keepdims=True)
        noise_share = tf.math.divide_no_nan(no, streams * measured)
        samples = h_eff.shape[2] * h_eff.shape[6]
        deviation = tf.sqrt(tf.maximum(2 - noise_share, 0.0) * noise_share / samples)
        share = 1 - noise_share - _DEVIATIONS * deviation
        return times(h_eff, tf.sqrt(tf.maximum(share, 0.01)))

    def _sinr(self, h_eff: Tensor, no: Tensor, pilot_noise: Tensor) -> Tensor:
        """Return [batch, symbols, subcarriers, 1, streams], which is 0 for unused streams."""
        # An error in the estimate acts as more noise. It also multiplies the noise itself.
        level = tf.reduce_sum(tf.reduce_mean(power(h_eff), axis=(2, 5, 6)), axis=(1, 2, 3))
        noise = no * (1 + pilot_noise * (1 + tf.math.divide_no_nan(no, level)))
        sinr = self._lmmse(h_eff, noise)
        # EESM skips elements with no SINR at all, which would hide a dead subcarrier.
        live = tf.reduce_max(sinr, axis=(1, 2), keepdims=True) > 0
        return tf.where(live, tf.maximum(sinr, 1e-9), 0.0)

    def _bler(self, sinr: Tensor, mcs: Tensor, sizes: Tensor) -> Tensor:
        """Return the transport block error rates [batch], for `mcs` [batch], `sizes` [batch, 3]."""
        table = self._setup.scenario.mcs_table
        effective = self._eesm(sinr, mcs[:, None], table)[:, 0]
        bler = self._tables.get_bler(mcs, table, _PDSCH, sizes[:, 1], effective)
        # Sionna would hold the tables' first value all the way down.
        bler = tf.where(effective >= _LOWEST_TABULATED_SINR, bler, 1.0)
        return 1 - (1 - bler) ** tf.cast(sizes[:, 2], tf.float32)
