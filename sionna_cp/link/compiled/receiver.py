"""The receiver chain built from the compiled kernels, with constants from Sionna's blocks."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sionna_cp.backend.blocks import pam_levels
from sionna_cp.grid import PILOT_SYMBOLS, SYMBOLS, Subbands
from sionna_cp.link import coding, wiener
from sionna_cp.link.compiled import decoder, detector, equalizer
from sionna_cp.link.estimation import Interpolation
from sionna_cp.link.receiver import LEAST_NOISE
from sionna_cp.link.transmitter import Transmission, Transmitter
from sionna_cp.scenarios.link_config import Grid

_PILOTS = np.array(PILOT_SYMBOLS)
# Each Wiener filter call has a fixed cost, so small slots are batched up to this many subcarriers.
_WIENER_BATCH_SUBCARRIERS = 2500


def real_and_imaginary(z: np.ndarray) -> np.ndarray:
    """Map complex [batch, ...] to real [batch, 2, ...]."""
    parts = np.empty((len(z), 2, *z.shape[1:]), np.float32)
    parts[:, 0], parts[:, 1] = z.real, z.imag
    return parts


class Arrays(NamedTuple):
    """A batch in the kernels' layout. `x` and `noise` are [batch, 2, ...], real parts first."""

    #: This stays complex, [batch, rx, ports, symbols, subcarriers], as it is too large to copy.
    h: np.ndarray
    x: np.ndarray
    noise: np.ndarray
    bits: np.ndarray

    @staticmethod
    def of(h: np.ndarray, sent: Transmission) -> "Arrays":
        """Convert a batch's channels and its `Transmission` to this layout."""
        noise = np.array(np.asarray(sent.noise)[:, :, 0].swapaxes(0, 1), order="C")
        x = real_and_imaginary(np.asarray(sent.x)[:, 0])
        return Arrays(h[:, 0, :, 0], x, noise, np.asarray(sent.bits).astype(np.uint8))


class Send(NamedTuple):
    """One slot of `Arrays`, and its precoder [ports, streams, subbands]."""

    h: np.ndarray
    x: np.ndarray
    noise: np.ndarray
    w: np.ndarray
    #: The index of this receiver's stream, if the other streams are for other users.
    own: int | None = None


@functools.lru_cache(maxsize=32)
def _precoder_of(band: Subbands, precoders: int) -> np.ndarray:
    return band.split_for(precoders).of_subcarrier


def _spread(w: np.ndarray, band: Subbands) -> np.ndarray:
    """Map a precoder [ports, streams, subbands] to real [2, ports, streams, F]."""
    return real_and_imaginary(w[None])[0].take(_precoder_of(band, w.shape[-1]), axis=-1)


def _precoded(h: np.ndarray, w: np.ndarray, own: int | None) -> tuple[float, np.ndarray]:
    """Return the gain of the receiver's own streams, and `h_eff` [2, rx, streams, symbols, F].

    `h` is complex [rx, ports, symbols, F], and `w` is the result of `_spread`.
    """
    h_eff = np.empty((2, len(h), w.shape[2], *h.shape[2:]), np.float32)
    gain = detector.precode(h, w, h_eff)
    return gain if own is None else np.square(h_eff[:, :, own]).sum() / h[0, 0].size, h_eff


def ideal_sinrs(
    channels: Sequence[np.ndarray], w: np.ndarray, band: Subbands, no: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gains [users] and the LMMSE SINRs [users, F] with perfect channel knowledge.

    Each user's stream is one column of `w`, and the other columns interfere with it.
    """
    w, count = _spread(w, band), band.subcarriers
    # Only the equaliser's SINR is needed, so its input is a single all-zero OFDM symbol.
    y, noise = np.zeros((2, len(channels[0]), 1, count), np.float32), np.full((1, count), no)
    x_hat, symbols = np.empty((1, 2, 1, count), np.float32), np.zeros(1, int)
    gains, sinr = np.empty(len(channels)), np.empty((len(channels), 1, 1, count), np.float32)
    for own, h in enumerate(channels):
        gains[own], h_eff = _precoded(h, w, own)
        equalizer.equalize_one(y, h_eff, noise, symbols, own, x_hat, sinr[own])
    return gains, sinr[:, 0, 0].astype(float)


class CompiledDetector:
    """The channel, estimator, equaliser and demapper, for a total of `streams` streams."""

    def __init__(self, grid: Grid, streams: int, order: int) -> None:
        count, self._data = grid.subcarriers, np.array(grid.data_symbols)
        self._band, self._estimator, self._bits = grid.subbands, grid.estimator, order // 2
        self._split_for = functools.cache(grid.subbands.split_for)
        self._noise = np.ones((SYMBOLS, count))
        if self._estimator == "ls":
            self._interpolation = Interpolation.of(count, streams)
            self._noise += self._interpolation.variance
        self._levels = pam_levels(order).astype(np.float32)

    def __call__(self, sends: Iterable[Send], no: float) -> Iterator[tuple[float, np.ndarray]]:
        """Yield each slot's gain, and its likelihood ratios [streams, 2, data symbols, bits, F]."""
        data, count, sends = len(self._data), self._band.subcarriers, iter(sends)
        size = -(-_WIENER_BATCH_SUBCARRIERS // count) if self._estimator == "wiener" else 1
        while group := list(itertools.islice(sends, size)):
            gains, channels, ys = zip(*(self._propagate(send, no) for send in group), strict=True)
            known = self._estimate(ys, channels, no, group[0].w.shape[-1])
            for send, gain, y, (h_hat, variance) in zip(group, gains, ys, known, strict=True):
                streams = send.w.shape[1] if send.own is None else 1
                x_hat = np.empty((streams, 2, data, count), np.float32)
                sinr = np.empty((streams, data, count), np.float32)
                if send.own is None:
                    equalizer.equalize(y, h_hat, variance, self._data, x_hat, sinr)
                else:
                    equalizer.equalize_one(y, h_hat, variance, self._data, send.own, x_hat, sinr)
                ratios = np.empty((streams, 2, data, self._bits, count), np.float32)
                detector.demap(x_hat, sinr, self._levels, np.float32(1 / LEAST_NOISE), ratios)
                yield gain, ratios

    def _propagate(self, send: Send, no: float) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the gain, `h_eff` [2, rx, streams, symbols, F] and `y` [2, rx, 14, F]."""
        gain, h_eff = _precoded(send.h, _spread(send.w, self._band), send.own)
        y = np.empty_like(send.noise)
        detector.propagate(h_eff, send.x, send.noise, np.float32(math.sqrt(no / 2)), y)
        return gain, h_eff, y

    def _estimate(
        self, ys: Sequence[np.ndarray], channels: Sequence[np.ndarray], no: float, precoders: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each slot's estimate of `h_eff`, and its noise plus error variance [symbols, F]."""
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


class SoftBuffer(NamedTuple):
    """The HARQ soft buffer of a failed transport block. Each array's first axis is code blocks."""

    ratios: np.ndarray
    #: The decoded bits, and which code blocks still have errors.
    decoded: np.ndarray
    pending: np.ndarray


class CompiledDecoder:
    """Decodes the detector's likelihood ratios, and counts the bit errors.

    It gives the same errors as `Receiver`. Several threads may share one instance.
    """

    def __init__(self, transmitter: Transmitter) -> None:
        self._code, block = transmitter.code, transmitter.config
        code, shape = self._code, (-1, block.subcarriers, block.streams, block.order // 2, 2)
        coded = np.arange(block.coded_bits).reshape(shape)
        #: The index of the coded bit that each of the detector's ratios belongs to.
        self.order = coded.transpose(2, 4, 0, 3, 1).ravel()
        if code is not None:
            ldpc, reached = code.ldpc, np.maximum.accumulate(code.nodes.max(axis=1))
            #: For each transmission, the decoding graph that covers all bits sent so far.
            self._graphs = [decoder.graph_of(ldpc.pcm, ldpc.z, last) for last in reached]
            size = self._graphs[-1].num_columns * ldpc.z
            nodes = (code.blocks * size + code.nodes)[:, self.order]
            self._nodes = np.ascontiguousarray(nodes, np.uint32)
            self._flips = code.scrambling[self.order].astype(np.uint8)
            self._prior = np.ones((code.num_blocks, size), np.float32)
            self._prior[:, code.block_size : ldpc.k_ldpc] = math.exp(coding.LLR_LIMIT)

    def __call__(
        self, ratios: np.ndarray, sent: np.ndarray, attempt: int = 0, kept: SoftBuffer | None = None
    ) -> tuple[int, SoftBuffer | None]:
        """Return a block's number of bit errors after this transmission, and its soft buffer.

        The buffer is None if there will be no retransmission.
        """
        if (code := self._code) is None:
            return int(np.count_nonzero((ratios.ravel() < 1) != sent[self.order])), None
        combined, decoded, pending = kept or SoftBuffer(
            self._prior.copy(),
            np.empty((code.num_blocks, code.block_payload), np.uint8),
            np.ones(code.num_blocks, bool),
        )
        graph, nodes, limit = (
            self._graphs[attempt],
            self._nodes[attempt],
            math.exp(coding.LLR_LIMIT),
        )
        decoder.combine_ratios(ratios.ravel(), nodes, self._flips, limit, combined.ravel())
        channel = combined[pending, : graph.num_columns * graph.z]
        channel = np.ascontiguousarray(channel).reshape(-1, graph.num_columns, graph.z)
        bits = np.empty(channel.shape, np.uint8)
        decoder.decode(channel, graph, coding.ITERATIONS, bits)
        decoded[pending] = bits.reshape(len(bits), -1)[:, : code.block_payload]
        errors = code.errors_by_block(decoded.ravel()[: code.num_bits] != sent)
        is_retransmitted = errors.any() and attempt + 1 < len(self._graphs)
        return int(errors.sum()), SoftBuffer(
            combined, decoded, errors > 0
        ) if is_retransmitted else None
