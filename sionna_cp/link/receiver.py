"""The channel and the receiver, built from Sionna's blocks. `compiled/` is faster on a CPU."""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, blocks, ops
from sionna_cp.grid import PILOT_SYMBOLS, SYMBOLS
from sionna_cp.layers.layout import Layout
from sionna_cp.layers.precoder import effective_channel, precode
from sionna_cp.link import wiener
from sionna_cp.link.coding import SionnaDecoder
from sionna_cp.link.estimation import BlockEstimator
from sionna_cp.link.pilots import data_grid, data_pilots
from sionna_cp.link.transmitter import Transmission, Transmitter
from sionna_cp.scenarios.link_config import Grid

#: A floor for the equaliser's noise variance, which can round to zero or below at a very high SINR.
LEAST_NOISE = 1e-7


class Receiver:
    """The channel estimator, equaliser, demapper and decoder, which all schemes share.

    `layers` is the number of all users' streams in a slot, and by default that of one user.
    """

    def __init__(self, grid: Grid, transmitter: Transmitter, layers: int | None = None) -> None:
        self._grid, self._block = grid, transmitter.config
        self._layers = layers = layers or self._block.streams
        self._apply_channel = blocks.ApplyOFDMChannel()
        if grid.estimator == "ls":
            self._estimator = BlockEstimator(grid.subcarriers, layers)
        self._equalizer = blocks.lmmse_equalizer(
            data_grid(grid.subcarriers, layers, grid.data_symbols)
        )
        self._demapper = blocks.Demapper("app", "qam", transmitter.order)
        self._decoder = None if transmitter.code is None else SionnaDecoder(transmitter.code)

    def __call__(self, h: Tensor, sent: Transmission, w: Tensor, no: Tensor) -> Tensor:
        """Return the decoded bits [batch, num_bits]. `logits` describes the arguments."""
        return self.decode(self.soft_bits(h, sent, w, no))

    def soft_bits(
        self,
        h: Tensor,
        sent: Transmission,
        w: Tensor,
        no: Tensor,
        attempt: Tensor = 0,
        *users: Tensor,
    ) -> Tensor:
        """Return the input of `decode`, [batch, nodes]. HARQ adds these up over transmissions."""
        llr = self.logits(h, sent, w, no, *users)
        return llr if self._decoder is None else self._decoder.soft_bits(llr, attempt)

    def decode(self, soft_bits: Tensor) -> Tensor:
        """Map `soft_bits` to the decoded bits [batch, num_bits]."""
        if self._decoder is None:
            return ops.cast(soft_bits > 0, "float32")
        return self._decoder(soft_bits)

    def logits(
        self,
        h: Tensor,
        sent: Transmission,
        w: Tensor,
        no: Tensor,
        partners: Tensor = None,
        own: Tensor = None,
    ) -> Tensor:
        """Send `sent` over the channel, and return the demapper's logits [batch, coded_bits].

        `h` is `Slots.actual`, the precoder `w` is [batch, ports, layers, subbands], and `no` is
        the noise variance. With several users, `partners` [batch, users] lists the draws whose data
        are on those layers, and `own` [batch, streams] lists the layers to demap.
        """
        grid, streams, w, x = self._grid, self._layers, w[:, None], sent.x
        if has_partners := streams > self._block.streams:
            x = ops.reshape(ops.take(x, partners, axis=0), (-1, 1, streams, *x.shape[3:]))
            is_data = np.isin(np.arange(SYMBOLS), grid.data_symbols)[:, None]
            x = ops.where(is_data, x, data_pilots(grid.subcarriers, streams).astype(np.complex64))
        precoded = grid.subbands.split_for(w.shape[-1])
        layout, noise = Layout.of_one_link(precoded, streams), sent.noise * ops.sqrt(no / 2)
        y = self._apply_channel(precode(x, w, layout), h)
        y += backend.to_complex(noise[0], noise[1])
        y = backend.with_shape(y, [None, 1, grid.rx, SYMBOLS, grid.subcarriers])
        if grid.estimator is None:
            h_eff, variance = effective_channel(h, w, layout), ops.zeros((), "float32")
            h_hat = ops.repeat(h_eff, SYMBOLS // h_eff.shape[5], axis=5)
        elif grid.estimator == "wiener":
            pilots = ops.take(y[:, 0], list(PILOT_SYMBOLS), axis=2)
            h_hat, error = backend.numpy_style(wiener.filter_pilots, pilots, no, streams, precoded)
            # The equaliser sums the error variances of the streams, so each gets an equal share.
            h_hat, variance = h_hat[:, None, :, None], error[:, None, None, None, None] / streams
        else:
            h_hat, variance = self._estimator(y, no)
        x_hat, no_eff = (ops.swapaxes(x, 2, 3) for x in self._equalizer(y, h_hat, variance, no))
        if has_partners:
            x_hat, no_eff = (
                ops.take_along_axis(each, own[:, None, None], axis=3) for each in (x_hat, no_eff)
            )
        llr = self._demapper(x_hat, ops.maximum(no_eff, LEAST_NOISE))
        # A subcarrier without signal gives 0 / 0, and the decoder would spread that NaN.
        return ops.reshape(ops.where(ops.isfinite(llr), llr, 0.0), (-1, self._block.coded_bits))
