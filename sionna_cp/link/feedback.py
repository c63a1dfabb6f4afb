"""From what the receiver knows to the precoder that the transmitter uses."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import tensorflow as tf

from sionna_cp.backend import Tensor, graph_function
from sionna_cp.channels import randomness
from sionna_cp.channels.randomness import Purpose
from sionna_cp.codebooks.base import Codebook
from sionna_cp.layers.feedback import FeedbackDequantizer, FeedbackQuantizer
from sionna_cp.layers.layout import Layout
from sionna_cp.layers.precoder import CodebookPrecoder
from sionna_cp.layers.search import CodebookSearch, by_link_and_subband
from sionna_cp.link.grids import link_layout
from sionna_cp.scenarios.schemes import Scheme
from sionna_cp.scenarios.setup import Setup
from sionna_cp.search.covariance import covariance_of
from sionna_cp.search.limits import egt_vector, mrt_vector
from sionna_cp.search.method import SearchOptions
from sionna_cp.search.plan import plan_search
from sionna_cp.search.streams import greedy_streams, stream_noise

# XLA's random numbers differ from TensorFlow's, and a seed's counts rest on XLA's.
_uniform = graph_function(randomness.uniform)


class Feedback(NamedTuple):
    """Precoders [batch, 1, ports, streams, num_subbands] of total power 1."""

    asked: Tensor
    #: What errors on the feedback bits made of it.
    used: Tensor
    #: [batch], the subbands whose codewords were proved to be the best.
    certified: Tensor


class FeedbackLoop:
    """One scheme at one rank. `layout` describes the channel that the receiver knows."""

    def __init__(self, setup: Setup, scheme: Scheme, layout: Layout) -> None:
        self._streams = streams = layout.num_streams_per_tx
        codebook = scheme.codebook(setup.panel, streams)
        self._choose: Callable[..., tuple[Tensor, Tensor, Tensor]]
        if codebook is None:
            self._choose = _without_codebook(
                scheme.family, layout.fft_size, streams, layout.subband_sizes[0]
            )
        else:
            self._choose = _Report(setup, codebook, scheme.search_options(streams), layout)

    def __call__(self, known: Tensor, no: Tensor, key: Tensor, count: Tensor = None) -> Feedback:
        """Given `count`, only that many slots are searched, and the others may be missing."""
        asked, used, certified = self._choose(known, no, key, count)
        return Feedback(
            asked / math.sqrt(self._streams), used / math.sqrt(self._streams), certified
        )


class _Report:
    """The search, the bits, their errors, and the precoder that they name."""

    def __init__(
        self, setup: Setup, codebook: Codebook, options: SearchOptions, layout: Layout
    ) -> None:
        self._bit_error_rate = setup.scenario.feedback_ber
        grid = {**layout.get_config(), "precision": "single"}
        self._search = CodebookSearch(codebook, **grid)
        self._search.options = dataclasses.replace(options, strict=False)
        shape = (layout.num_subbands, layout.subband_sizes[0], setup.rx, setup.panel.ports)
        self._tile = plan_search(codebook, shape, options).channels
        self._quantizer = FeedbackQuantizer(codebook, precision="single")
        self._dequantizer = FeedbackDequantizer(codebook, layout.num_subbands)
        self._precoder = CodebookPrecoder(codebook, **grid)

    def __call__(
        self, known: Tensor, no: Tensor, key: Tensor, count: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        batch = known.shape[0] or tf.shape(known)[0]
        if count is not None:
            # Whole tiles keep one compiled shape, and so one rounding. Zeros need no proof.
            known *= tf.cast(tf.reshape(tf.range(batch) < count, [-1] + [1] * 6), known.dtype)
            if batch > self._tile:
                known = known[: -(-count // self._tile) * self._tile]
        found = self._search.search(known, no)
        bits = self._quantizer(found.pmi)
        if self._bit_error_rate:
            flips = _uniform(key, Purpose.FEEDBACK, [batch, *bits.shape[1:]])[: tf.shape(bits)[0]]
            bits = tf.where(flips < self._bit_error_rate, 1 - bits, bits)
        asked, used = map(self._precoder.matrices, (found.pmi, self._dequantizer(bits)))
        return asked, used, tf.reduce_sum(tf.cast(found.certified, tf.int32), axis=(1, 2))


@functools.lru_cache(maxsize=32)
def _without_codebook(
    family: str, subcarriers: int, streams: int, subband_size: int
) -> Callable[..., tuple[Tensor, Tensor, Tensor]]:
    """Return the compiled choice of EGT, MRT or random phases, which scenarios share."""
    layout = link_layout(subcarriers, streams, subband_size)

    def choose(
        known: Tensor, no: Tensor, key: Tensor, count: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        batch, subbands, n = tf.shape(known)[0], layout.num_subbands, known.shape[4]
        if family == "random":
            w = randomness.phasors(key, Purpose.BEAM, [batch, 1, n, streams, subbands]) / math.sqrt(
                n
            )
            return w, w, tf.zeros([batch], tf.int32)
        h = by_link_and_subband(known, layout)
        covariance = covariance_of(tf.reshape(h, [-1, subbands, h.shape[2] * h.shape[3], n]))
        elements = tf.constant(layout.subband_sizes, tf.float32) * known.shape[5]
        noise = elements * stream_noise(covariance, elements, tf.fill([batch], no), streams)
        vector = egt_vector if family == "egt" else mrt_vector
        w = greedy_streams(
            vector, tf.reshape(covariance, [-1, n, n]), tf.reshape(noise, [-1]), streams
        )
        w = tf.transpose(tf.reshape(w, [-1, 1, subbands, n, streams]), [0, 1, 3, 4, 2])
        return w, w, tf.zeros([batch], tf.int32)

    return graph_function(choose)
