"""Runs a `FeedbackCodec` on tensors with Sionna's axes. Each link has its own report."""

from typing import Any

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.layers.layout import Layout
from sionna_cp.layers.precoder import by_transmitter
from sionna_cp.layers.search import by_link, noise_of_links


def encoded(codec: FeedbackCodec, h: Tensor, no: Any, layout: Layout, precision: str) -> Tensor:
    """Map Sionna's `h` to bits [batch * links, num_bits].

    A codec with `history` gets all OFDM symbols, and any other gets the first.
    """
    h = backend.as_tensor(h if codec.history else h[..., :1, :], backend.COMPLEX[precision])
    shape = (-1, len(layout.subcarriers), h.shape[5], h.shape[2], h.shape[4])
    known = ops.swapaxes(ops.reshape(by_link(h, layout), shape), 1, 2)
    known = known if codec.history else known[:, 0]
    return codec.report(known, noise_of_links(no, h, layout, precision))


def decoded(codec: FeedbackCodec, bits: Tensor, layout: Layout, precision: str) -> Tensor:
    """Map bits to precoders [batch, num_tx, num_tx_ant, num_streams_per_tx, precoders]."""
    w = codec.precoders(bits, layout.num_subbands, precision)[..., : layout.streams_per_link]
    return by_transmitter(ops.transpose(w, (0, 3, 2, 1)), layout)
