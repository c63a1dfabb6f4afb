"""From what the receiver knows to the precoder that the transmitter uses."""

import math

import tensorflow as tf

from sionna_cp.backend import Tensor
from sionna_cp.channels import randomness
from sionna_cp.channels.randomness import Purpose
from sionna_cp.layers.feedback import FeedbackDequantizer, FeedbackQuantizer
from sionna_cp.layers.layout import Layout
from sionna_cp.layers.precoder import CodebookPrecoder
from sionna_cp.layers.search import CodebookSearch, by_link_and_subband
from sionna_cp.scenarios.schemes import Scheme
from sionna_cp.scenarios.setup import Setup
from sionna_cp.search.covariance import covariance_of
from sionna_cp.search.limits import egt_vector, mrt_vector
from sionna_cp.search.streams import greedy_streams, stream_noise


class FeedbackLoop:
    """One scheme at one rank. `layout` describes the channel that the receiver knows."""

    def __init__(self, setup: Setup, scheme: Scheme, layout: Layout) -> None:
        self._layout = layout
        self._streams = layout.num_streams_per_tx
        self._bit_error_rate = setup.scenario.feedback_ber
        codebook, self._family = scheme.codebook(setup.panel, self._streams), scheme.family
        options = scheme.search_options(self._streams)
        self._has_codebook = codebook is not None
        if codebook is not None:
            grid = {**layout.get_config(), "precision": "single"}
            self._search = CodebookSearch(
                codebook, **grid, exact=options.exact, width=options.width
            )
            self._quantizer = FeedbackQuantizer(codebook, precision="single")
            self._dequantizer = FeedbackDequantizer(codebook, layout.num_subbands)
            self._precoder = CodebookPrecoder(codebook, **grid)

    def __call__(self, known: Tensor, no: Tensor, key: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the precoder asked for, the one used, and the certified subbands [batch].

        Precoders are [batch, 1, ports, streams, num_subbands] with total power 1. The two differ
        by errors on the feedback bits.
        """
        batch = tf.shape(known)[0]
        if self._has_codebook:
            found = self._search.search(known, no)
            bits = self._quantizer(found.pmi)
            flips = randomness.uniform(key, Purpose.FEEDBACK, [batch, *bits.shape[1:]])
            received = tf.where(flips < self._bit_error_rate, 1 - bits, bits)
            asked, used = map(self._precoder.matrices, (found.pmi, self._dequantizer(received)))
            certified = tf.reduce_sum(tf.cast(found.certified, tf.int32), axis=(1, 2))
        else:
            asked = used = self._without_codebook(known, no, key)
            certified = tf.zeros([batch], tf.int32)
        return asked / math.sqrt(self._streams), used / math.sqrt(self._streams), certified

    def _without_codebook(self, known: Tensor, no: Tensor, key: Tensor) -> Tensor:
        batch, subbands, n = tf.shape(known)[0], self._layout.num_subbands, known.shape[4]
        if self._family == "random":
            shape = [batch, 1, n, self._streams, subbands]
            return randomness.phasors(key, Purpose.BEAM, shape) / math.sqrt(n)
        h = by_link_and_subband(known, self._layout)
        covariance = covariance_of(tf.reshape(h, [-1, subbands, h.shape[2] * h.shape[3], n]))
        elements = tf.constant(self._layout.subband_sizes, tf.float32) * known.shape[5]
        noise = elements * stream_noise(covariance, elements, tf.fill([batch], no), self._streams)
        w = greedy_streams(
            egt_vector if self._family == "egt" else mrt_vector,
            tf.reshape(covariance, [-1, n, n]),
            tf.reshape(noise, [-1]),
            self._streams,
        )
        return tf.transpose(tf.reshape(w, [-1, 1, subbands, n, self._streams]), [0, 1, 3, 4, 2])
