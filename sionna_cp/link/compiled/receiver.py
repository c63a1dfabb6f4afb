"""The compiled kernels in a row, with their constants taken from Sionna's blocks."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sionna_cp.grid import PILOT_SYMBOLS, SYMBOLS
from sionna_cp.link import coding, wiener
from sionna_cp.link.compiled import decoder, detector, equalizer
from sionna_cp.link.estimation import Interpolation
from sionna_cp.link.grids import pam_levels
from sionna_cp.link.outcomes import Outcomes
from sionna_cp.link.receiver import LEAST_NOISE
from sionna_cp.link.transmitter import Transmission, Transmitter
from sionna_cp.scenarios.setup import Setup

_PILOTS = np.array(PILOT_SYMBOLS)
# Small slots are filtered together, up to this many subcarriers, as each call has a fixed cost.
_FILTERED_AT_ONCE = 2500


def real_and_imaginary(z: np.ndarray) -> np.ndarray:
    """Map complex [batch, ...] to real [batch, 2, ...]."""
    parts = np.empty((len(z), 2, *z.shape[1:]), np.float32)
    parts[:, 0], parts[:, 1] = z.real, z.imag
    return parts


class Arrays(NamedTuple):
    """A batch as the kernels take it. `x` and `noise` are [batch, 2, ...], real parts first."""

    #: Complex [batch, rx, ports, symbols, subcarriers], as it is too large to copy.
    h: np.ndarray
    x: np.ndarray
    noise: np.ndarray
    bits: np.ndarray

    @staticmethod
    def of(h: np.ndarray, sent: Transmission) -> "Arrays":
        """Convert a batch's channels, and what is sent through them."""
        noise = np.array(np.asarray(sent.noise)[:, :, 0].swapaxes(0, 1), order="C")
        x = real_and_imaginary(np.asarray(sent.x)[:, 0])
        return Arrays(h[:, 0, :, 0], x, noise, np.asarray(sent.bits).astype(np.uint8))


class Send(NamedTuple):
    """One slot of `Arrays`, and its precoder [1, ports, streams, num_subbands]."""

    h: np.ndarray
    x: np.ndarray
    noise: np.ndarray
    w: np.ndarray
    #: The one stream that is for this receiver, if the others are for other users.
    own: int | None = None


def precoded(h: np.ndarray, w: np.ndarray, own: int | None) -> tuple[float, np.ndarray]:
    """Return the gain of the wanted streams, and `h_eff` [2, rx, streams, symbols, F].

    `h` is complex [rx, ports, symbols, F], and `w` [2, ports, streams, F].
    """
    h_eff = np.empty((2, len(h), w.shape[2], *h.shape[2:]), np.float32)
    gain = detector.precode(h, w, h_eff)
    return gain if own is None else np.square(h_eff[:, :, own]).sum() / h[0, 0].size, h_eff


class CompiledDetector:
    """The air, the estimator, the equaliser and the demapper."""

    def __init__(self, setup: Setup, streams: int, order: int) -> None:
        count, self._data = setup.subcarriers, np.array(setup.scenario.data_symbols)
        self._split_for = functools.cache(setup.subbands.split_for)
        self._subband_of = functools.cache(lambda n: self._split_for(n).of_subcarrier)
        self._estimator = setup.scenario.estimator if setup.scenario.estimates else None
        self._noise = np.ones((SYMBOLS, count))
        if self._estimator == "ls":
            self._interpolation = Interpolation.of(count, streams)
            self._noise += self._interpolation.variance
        self._levels = pam_levels(order).astype(np.float32)
        wanted = streams if setup.scenario.users == 1 else 1
        self.shape = (wanted, 2, len(self._data), order // 2, count)

    def __call__(self, sends: Iterable[Send], no: float) -> Iterator[tuple[float, np.ndarray]]:
        """Yield each slot's gain, and its likelihood ratios [streams, 2, data symbols, bits, F]."""
        (streams, _, data, _, count), sends = self.shape, iter(sends)
        size = -(-_FILTERED_AT_ONCE // count) if self._estimator == "wiener" else 1
        while group := list(itertools.islice(sends, size)):
            gains, channels, ys = zip(*(self._propagate(send, no) for send in group), strict=True)
            known = self._estimate(ys, channels, no, group[0].w.shape[-1])
            for send, gain, y, (h_hat, variance) in zip(group, gains, ys, known, strict=True):
                x_hat = np.empty((streams, 2, data, count), np.float32)
                sinr = np.empty((streams, data, count), np.float32)
                if send.own is None:
                    equalizer.equalize(y, h_hat, variance, self._data, x_hat, sinr)
                else:
                    equalizer.equalize_one(y, h_hat, variance, self._data, send.own, x_hat, sinr)
                ratios = np.empty(self.shape, np.float32)
                detector.demap(x_hat, sinr, self._levels, np.float32(1 / LEAST_NOISE), ratios)
                yield gain, ratios

    def _propagate(self, send: Send, no: float) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the gain, `h_eff` [2, rx, streams, symbols, F] and `y` [2, rx, 14, F]."""
        w = real_and_imaginary(send.w)[0].take(self._subband_of(send.w.shape[-1]), axis=-1)
        (gain, h_eff), y = precoded(send.h, w, send.own), np.empty_like(send.noise)
        detector.propagate(h_eff, send.x, send.noise, np.float32(math.sqrt(no / 2)), y)
        return gain, h_eff, y

    def _estimate(
        self, ys: Sequence[np.ndarray], channels: Sequence[np.ndarray], no: float, precoders: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield what the receiver takes for each `h_eff`, and for the noise [symbols, F]."""
        (_, rx, streams, _, count), noise = channels[0].shape, no * self._noise
        if self._estimator == "wiener":
            pilots = np.stack([y[:, :, _PILOTS] for y in ys], axis=1)
            h, error = wiener.filter_pilots(
                np, pilots[0] + 1j * pilots[1], no, streams, self._split_for(precoders)
            )
            yield from zip(real_and_imaginary(h), noise + error, strict=True)
        elif self._estimator == "ls":
            for y in ys:
                known = self._interpolation
                h_hat = np.empty((2, rx, streams, SYMBOLS, count), np.float32)
                detector.estimate(y, _PILOTS, known.taps, known.weights, known.in_time, h_hat)
                yield h_hat, noise
        else:
            yield from ((h_eff, noise) for h_eff in channels)


class CompiledReceiver:
    """Gives the gain and the bit errors of `Receiver`. Threads may share it."""

    def __init__(self, setup: Setup, transmitter: Transmitter) -> None:
        self.detect = CompiledDetector(setup, setup.streams, transmitter.order)
        self._code = code = transmitter.code
        streams, _, data, bits, count = self.detect.shape
        coded = np.arange(math.prod(self.detect.shape)).reshape(data, count, streams, bits, 2)
        #: The coded bit of each of the detector's ratios.
        self.order = coded.transpose(2, 4, 0, 3, 1).ravel()
        if code is not None:
            ldpc, reached = code.ldpc, np.maximum.accumulate(code.nodes.max(axis=1))
            #: For each attempt, the graph of all that has been sent by then.
            self._graphs = [decoder.graph_of(ldpc.pcm, ldpc.z, last) for last in reached]
            size = self._graphs[-1].num_columns * ldpc.z
            nodes = (code.blocks * size + code.nodes)[:, self.order]
            self._nodes = np.ascontiguousarray(nodes, np.uint32)
            self._flips = code.scrambling[self.order].astype(np.uint8)
            self._prior = np.ones((code.num_blocks, size), np.float32)
            self._prior[:, code.block_size : ldpc.k_ldpc] = math.exp(coding.LLR_LIMIT)

    def __call__(
        self, attempts: Callable[[int], tuple[Arrays, np.ndarray]], no: float, slots: range
    ) -> Outcomes:
        """Return `gain`, `bit_errors` and `transmissions` [slots].

        `attempts` gives each transmission of the batch, and its precoders [batch, 1, ports,
        streams, subbands].
        """

        def detect(attempt: int, *slots: int) -> Iterator[tuple[float, np.ndarray]]:
            (h, x, noise, _), w = attempts(attempt)
            return self.detect((Send(h[i], x[i], noise[i], w[i]) for i in slots), no)

        gains, counts = np.empty(len(slots), np.float32), np.empty((2, len(slots)), np.int32)
        for i, (gains[i], ratios) in enumerate(detect(0, *slots)):
            later = (next(detect(attempt, slots[i]))[1] for attempt in itertools.count(1))
            sent = attempts(0)[0].bits[slots[i]]
            counts[:, i] = self.decode(itertools.chain([ratios], later), sent)
        return {"gain": gains, "bit_errors": counts[0], "transmissions": counts[1]}

    def decode(self, attempts: Iterator[np.ndarray], sent: np.ndarray) -> tuple[int, int]:
        """Return a block's wrong bits, and the number of `attempts` whose ratios it took."""
        if (code := self._code) is None:
            return int(np.count_nonzero((next(attempts).ravel() < 1) != sent[self.order])), 1
        kept, pending = self._prior.copy(), np.ones(code.num_blocks, bool)
        found = np.empty((code.num_blocks, code.block_payload), np.uint8)
        for attempt, graph in enumerate(self._graphs):
            ratios, nodes = next(attempts).ravel(), self._nodes[attempt]
            decoder.place_ratios(
                ratios, nodes, self._flips, math.exp(coding.LLR_LIMIT), kept.ravel()
            )
            channel = kept[pending, : graph.num_columns * graph.z]
            channel = np.ascontiguousarray(channel).reshape(-1, graph.num_columns, graph.z)
            bits = np.empty(channel.shape, np.uint8)
            decoder.decode(channel, graph, coding.ITERATIONS, bits)
            found[pending] = bits.reshape(len(bits), -1)[:, : code.block_payload]
            errors = code.errors_by_block(found.ravel()[: code.num_bits] != sent)
            if not (pending := errors > 0).any():
                break
        return int(errors.sum()), attempt + 1
