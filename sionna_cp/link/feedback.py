"""From what the receiver knows to the precoder that the transmitter uses."""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from sionna_cp.backend import Tensor, graph_function, tiled
from sionna_cp.channels import randomness
from sionna_cp.channels.randomness import Purpose
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.layers.coded import decoded, encoded
from sionna_cp.layers.feedback import FeedbackDequantizer, FeedbackQuantizer
from sionna_cp.layers.layout import Layout
from sionna_cp.layers.precoder import CodebookPrecoder
from sionna_cp.layers.search import CodebookSearch, by_link_and_subband
from sionna_cp.link.grids import link_layout
from sionna_cp.link.power import within_limit
from sionna_cp.scenarios.schemes import Scheme
from sionna_cp.scenarios.setup import Setup
from sionna_cp.search.limits import unquantised
from sionna_cp.search.plan import plan_search
from sionna_cp.search.searcher import SearchResult
from sionna_cp.search.tile import Tile

# The slots that EGT and MRT take at once, if the graph does not know its batch size.
_TILE = 16
# XLA's random numbers differ from TensorFlow's, and a seed's counts rest on XLA's.
_uniform = graph_function(randomness.uniform)
# Retransmissions ask for reports from several threads, which a user's functions may not expect.
_CODEC_LOCK = threading.Lock()


class Feedback(NamedTuple):
    """Precoders [batch, 1, ports, streams, num_subbands] of total power 1, or less if limited."""

    asked: Tensor
    #: What errors on the feedback bits made of it.
    used: Tensor
    #: [batch], the subbands whose codewords were proved to be the best.
    certified: Tensor
    #: [batch], the length of the report.
    bits: Tensor


class Case(NamedTuple):
    """One scheme at one SNR, on a batch."""

    #: The measurement on which precoders are rated, if they are. See `Sounding`.
    rated: np.ndarray | None
    #: By rank, as NumPy arrays.
    feedback: dict[int, Feedback]
    no: float
    #: Link adaptation's margin. None asks for a trial of all margins.
    backoff_db: float | None
    #: As in `Point`.
    regularization: float | None
    #: Gives the precoders that a block's attempt uses, counted from 0. Threads may share it.
    precoders: Callable[[int], np.ndarray]


class FeedbackLoop:
    """One scheme at one rank. `layout` describes the channel that the receiver knows."""

    def __init__(self, setup: Setup, scheme: Scheme, layout: Layout) -> None:
        self._setup = setup
        self._streams = streams = layout.num_streams_per_tx
        codebook = scheme.codebook(setup.panel, streams)
        self._choose: Callable[..., Feedback]
        if scheme.codec is not None:
            self._choose = functools.partial(_coded, setup, scheme.codec, layout)
        elif codebook is None:
            self._choose = _without_codebook(
                scheme.family, layout.fft_size, streams, layout.subband_sizes[0]
            )
        elif codebook.has_state:
            self._choose = _History(setup, scheme, codebook, layout)
        else:
            self._choose = _Report(setup, scheme, codebook, layout)

    def __call__(self, known: Tensor, no: Tensor, key: Tensor, count: Tensor = None) -> Feedback:
        """Given `count`, only that many draws are searched, and the others may be missing."""
        chosen = self._choose(known, no, key, count)
        if self._setup.scenario.users > 1:  # The limit then comes after zero forcing.
            return chosen
        asked, used = (within_limit(w / math.sqrt(self._streams), self._setup) for w in chosen[:2])
        return chosen._replace(asked=asked, used=used)


class _Report:
    """The search, the bits, their errors, and the precoder that they name."""

    def __init__(self, setup: Setup, scheme: Scheme, codebook: Codebook, layout: Layout) -> None:
        self._bit_error_rate = setup.scenario.feedback_ber
        grid = {**layout.get_config(), "precision": "single"}
        self._search = CodebookSearch(codebook, **grid)
        options = scheme.search_options(layout.num_streams_per_tx)
        self._search.options = dataclasses.replace(options, strict=False)
        codebook, layout = self._search.codebook, self._search.layout
        shape = (layout.num_subbands, layout.subband_sizes[0], setup.rx, setup.panel.ports)
        self._tile = plan_search(codebook, shape, options).channels
        self._quantizer = FeedbackQuantizer(codebook, precision="single")
        self._dequantizer = FeedbackDequantizer(codebook, layout.num_subbands)
        self._precoder = CodebookPrecoder(codebook, **grid)
        self._num_bits = layout.codewords_per_link(codebook.rank) * codebook.report_bits(
            layout.num_subbands
        )

    def __call__(self, known: Tensor, no: Tensor, key: Tensor, count: Tensor) -> Feedback:
        batch = known.shape[0] or tf.shape(known)[0]
        if count is not None:
            # Whole tiles keep one compiled shape, and so one rounding. Zeros need no proof.
            known *= tf.cast(tf.reshape(tf.range(batch) < count, [-1] + [1] * 6), known.dtype)
            if batch > self._tile:
                known = known[: -(-count // self._tile) * self._tile]
        flips = (
            _uniform(key, Purpose.FEEDBACK, [batch, 1, self._num_bits])
            if self._bit_error_rate
            else None
        )
        found, received = self._exchange(
            known[..., :1, :], no, flips, *self._states(known, no, key, batch)
        )
        asked, used = map(self._precoder.matrices, (found.pmi, received))
        certified = tf.reduce_sum(tf.cast(found.certified, tf.int32), axis=(1, 2))
        return Feedback(asked, used, certified, self._length(found.pmi))

    def _exchange(
        self, h: Tensor, no: Tensor, flips: Tensor, ours: Tensor, theirs: Tensor
    ) -> tuple[SearchResult, Tensor]:
        """Return what the receiver chose, and the PMI that arrived. Each end has its own state."""
        found = self._search.search(h, no, ours)
        bits = self._quantizer(found.pmi)
        if flips is not None:
            bits = tf.where(flips[: tf.shape(bits)[0]] < self._bit_error_rate, 1 - bits, bits)
        return found, self._dequantizer(bits, state=theirs)

    def _states(
        self, known: Tensor, no: Tensor, key: Tensor, batch: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the receiver's and the transmitter's state before the last report."""
        return None, None

    def _length(self, pmi: Tensor) -> Tensor:
        return self._quantizer.lengths(pmi)[:, 0]


class _History(_Report):
    """Tracking: all reports since the last restart, which lies a uniform number of them back."""

    def __init__(self, setup: Setup, scheme: Scheme, codebook: Codebook, layout: Layout) -> None:
        super().__init__(setup, scheme, codebook, layout)
        self._restart = codebook.radices[-1]
        self._sent_bits = setup.feedback_bits(scheme)

    def _states(
        self, known: Tensor, no: Tensor, key: Tensor, batch: Tensor
    ) -> tuple[Tensor, Tensor]:
        size = tf.shape(known)[0]
        first, flips = self._search.initial_state(size), None
        place = tf.cast(
            _uniform(key, Purpose.SCHEDULE, [batch, 1, 1, 1])[:size] * self._restart, tf.int32
        )
        if self._bit_error_rate:
            flips = _uniform(
                key, Purpose.EARLIER_FEEDBACK, [self._restart, batch, 1, self._num_bits]
            )

        def report(age: Tensor, *states: Tensor) -> tuple[Tensor, ...]:
            h = tf.gather(known, age[None], axis=5)
            found, received = self._exchange(h, no, None if flips is None else flips[age], *states)
            return age - 1, *(tf.where(age <= place, pmi, first) for pmi in (found.pmi, received))

        start = tf.constant(self._restart - 1), first, first
        _, ours, theirs = tf.while_loop(lambda age, *_: age > 0, report, start)
        return ours, theirs

    def _length(self, pmi: Tensor) -> Tensor:
        return tf.fill(tf.shape(pmi)[:1], self._sent_bits)


def _coded(
    setup: Setup,
    codec: FeedbackCodec,
    layout: Layout,
    known: Tensor,
    no: Tensor,
    key: Tensor,
    _: Tensor,
) -> Feedback:
    """The user's codec. Its wrong bits are those of a codebook with as many."""
    batch, error_rate = known.shape[0] or tf.shape(known)[0], setup.scenario.feedback_ber
    with _CODEC_LOCK:
        bits = encoded(codec, known, no, layout, "single")
        asked = used = decoded(codec, bits, layout, "single")
        if error_rate:
            flips = _uniform(key, Purpose.FEEDBACK, [batch, 1, codec.num_bits])[:, 0]
            used = decoded(codec, tf.where(flips < error_rate, 1 - bits, bits), layout, "single")
    return Feedback(asked, used, tf.zeros([batch], tf.int32), tf.fill([batch], codec.num_bits))


@functools.lru_cache(maxsize=32)
def _without_codebook(
    family: str, subcarriers: int, streams: int, subband_size: int
) -> Callable[..., Feedback]:
    """Return the compiled choice of EGT, MRT or random phases, which scenarios share."""
    layout = link_layout(subcarriers, streams, subband_size)

    def beams(known: Tensor, no: Tensor) -> list[Tensor]:
        tile = Tile.of(by_link_and_subband(known, layout), layout.subband_sizes, no, streams)
        return [tf.transpose(unquantised(tile, streams, family == "egt"), [0, 2, 3, 1])[:, None]]

    def choose(known: Tensor, no: Tensor, key: Tensor, count: Tensor) -> Feedback:
        known, none = known[..., :1, :], tf.zeros(tf.shape(known)[:1], tf.int32)
        batch, subbands, n = (
            known.shape[0] or tf.shape(known)[0],
            layout.num_subbands,
            known.shape[4],
        )
        if family == "random":
            w = randomness.phasors(key, Purpose.BEAM, [batch, 1, n, streams, subbands]) / math.sqrt(
                n
            )
            return Feedback(w, w, none, none)
        # `Link` may not know its batch size, but the eigenvectors need a fixed one.
        (w,) = tiled(beams, known.shape[0] or _TILE)(known, tf.fill([batch], no))
        return Feedback(w, w, none, none)

    return graph_function(choose)
