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
from sionna_cp.link.pilots import data_pilots
from sionna_cp.link.receiver import LEAST_NOISE
from sionna_cp.link.transmitter import Transmission, Transmitter
from sionna_cp.scenarios.link_config import BlockConfig, Grid
from sionna_cp.scenarios.scenario import BITS_PER_SYMBOL

_PILOTS = np.array(PILOT_SYMBOLS)
# Each Wiener filter call has a fixed cost, so small slots are batched up to this many subcarriers.
_WIENER_BATCH_SUBCARRIERS = 2500
_HIGHEST_SINR = np.float32(1 / LEAST_NOISE)
_RATIO_LIMIT = math.exp(coding.LLR_LIMIT)
_split_for = functools.lru_cache(maxsize=32)(Subbands.split_for)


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


class Beamformed(NamedTuple):
    """A receiver's channel under a slot's precoder."""

    #: The received power of its own layers, and the channel [2, rx, layers, symbols, F] of all.
    gain: float
    h_eff: np.ndarray
    #: Its own layers. The others are for other users.
    own: range
    #: The number of precoders across the band.
    precoders: int

    @staticmethod
    def of(h: np.ndarray, w: np.ndarray, own: range, band: Subbands) -> "Beamformed":
        """`h` is complex [rx, ports, symbols, F], and `w` is [ports, layers, subbands]."""
        h_eff = np.empty((2, len(h), w.shape[1], *h.shape[2:]), np.float32)
        w = np.array(w, np.complex64, order="C")  # Any other layout would be compiled anew.
        gain = detector.precode(h, w, _split_for(band, w.shape[-1]).width, h_eff)
        if len(own) < w.shape[1]:
            gain = np.square(h_eff[:, :, own.start : own.stop]).sum() / h[0, 0].size
        return Beamformed(gain, h_eff, own, w.shape[-1])


class Send(NamedTuple):
    """One slot at one receiver: its channel, and its `x` and `noise` as in `Arrays`."""

    channel: Beamformed
    #: By the receiver's modulation order. Alternatives have equal pilots, and share one estimate.
    x: dict[int, np.ndarray]
    noise: np.ndarray


def joined_grids(grids: Sequence[np.ndarray]) -> np.ndarray:
    """Stack the users' grids [2, streams, 14, F], and give all their layers orthogonal pilots."""
    if len(grids) == 1:
        return grids[0]
    x = np.concatenate(grids, axis=1)
    x[0][:, _PILOTS] = _pilot_symbols(x.shape[3], x.shape[1])
    return x


@functools.lru_cache(maxsize=32)
def _pilot_symbols(subcarriers: int, layers: int) -> np.ndarray:
    return data_pilots(subcarriers, layers)[:, _PILOTS]


def coded_bit_order(grid: Grid | BlockConfig, streams: int, order: int) -> np.ndarray:
    """Return the index of the coded bit that each of the detector's ratios belongs to."""
    shape = len(grid.data_symbols), grid.subcarriers, streams, order // 2, 2
    return np.arange(math.prod(shape)).reshape(shape).transpose(2, 4, 0, 3, 1).ravel()


def ideal_sinrs(channel: Beamformed, no: float) -> np.ndarray:
    """Return the LMMSE SINRs [own layers, F] of a receiver that knows the channels of all."""
    _, rx, _, _, count = channel.h_eff.shape
    # Only the equaliser's SINR is needed, so its input is a single all-zero OFDM symbol.
    y, noise = np.zeros((2, rx, 1, count), np.float32), np.full((1, count), no)
    return _equalized(y, channel.h_eff, noise, np.zeros(1, int), channel.own)[1][:, 0].astype(float)


def _equalized(
    y: np.ndarray, h_hat: np.ndarray, variance: np.ndarray, data: np.ndarray, own: range
) -> tuple[np.ndarray, np.ndarray]:
    """Return the estimates and the SINRs of the layers `own`, as `equalizer.equalize` does."""
    x_hat = np.empty((len(own), 2, len(data), y.shape[-1]), np.float32)
    sinr = np.empty((len(own), len(data), y.shape[-1]), np.float32)
    if len(own) == h_hat.shape[2]:
        equalizer.equalize(y, h_hat, variance, data, x_hat, sinr)
    else:
        for i, layer in enumerate(own):
            equalizer.equalize_one(y, h_hat, variance, data, layer, x_hat[i:], sinr[i:])
    return x_hat, sinr


def _received(send: Send, no: float) -> dict[int, np.ndarray]:
    """Return the received grid [2, rx, 14, F] for each modulation order."""
    ys, deviation = {order: np.empty_like(send.noise) for order in send.x}, math.sqrt(no / 2)
    for order, y in ys.items():
        detector.propagate(send.channel.h_eff, send.x[order], send.noise, np.float32(deviation), y)
    return ys


class CompiledDetector:
    """The channel, estimator, equaliser and demapper, for a total of `streams` streams."""

    def __init__(self, grid: Grid, streams: int) -> None:
        count, self._data = grid.subcarriers, np.array(grid.data_symbols)
        self._band, self._estimator = grid.subbands, grid.estimator
        self._noise = np.ones((SYMBOLS, count))
        if self._estimator == "ls":
            self._interpolation = Interpolation.of(count, streams)
            self._noise += self._interpolation.variance
        self._levels = {m: pam_levels(m).astype(np.float32) for m in BITS_PER_SYMBOL.values()}

    def __call__(
        self, sends: Iterable[Send], no: float
    ) -> Iterator[tuple[float, dict[int, np.ndarray]]]:
        """Yield each slot's gain, and its likelihood ratios for each modulation order.

        The ratios are [streams, 2, data symbols, bits, F].
        """
        count, sends = self._band.subcarriers, iter(sends)
        size = -(-_WIENER_BATCH_SUBCARRIERS // count) if self._estimator == "wiener" else 1
        while group := list(itertools.islice(sends, size)):
            channels, received = [x.channel for x in group], [_received(x, no) for x in group]
            firsts = [next(iter(ys.values())) for ys in received]
            known = self._estimate(firsts, [x.h_eff for x in channels], no, channels[0].precoders)
            for channel, ys, estimate in zip(channels, received, known, strict=True):
                ratios = {m: self._ratios(y, *estimate, channel.own, m) for m, y in ys.items()}
                yield channel.gain, ratios

    def _ratios(
        self, y: np.ndarray, h_hat: np.ndarray, variance: np.ndarray, own: range, order: int
    ) -> np.ndarray:
        x_hat, sinr = _equalized(y, h_hat, variance, self._data, own)
        ratios = np.empty((*x_hat.shape[:3], order // 2, y.shape[-1]), np.float32)
        detector.demap(x_hat, sinr, self._levels[order], _HIGHEST_SINR, ratios)
        return ratios

    def _estimate(
        self, ys: Sequence[np.ndarray], channels: Sequence[np.ndarray], no: float, precoders: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each slot's estimate of `h_eff`, and its noise plus error variance [symbols, F]."""
        (_, rx, streams, _, count), noise = channels[0].shape, no * self._noise
        if self._estimator == "wiener":
            pilots = np.stack([y[:, :, _PILOTS] for y in ys], axis=1)
            h, error = wiener.filter_pilots(
                np, pilots[0] + 1j * pilots[1], no, streams, _split_for(self._band, precoders)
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
    #: The number of bit errors that are left. A code block without any is not decoded again.
    errors: np.ndarray


class CompiledDecoder:
    """Decodes the detector's likelihood ratios, and counts the bit errors.

    It gives the same errors as `Receiver`. Several threads may share one instance.
    """

    def __init__(self, transmitter: Transmitter) -> None:
        code, block = transmitter.code, transmitter.config
        self._code, self.order = code, coded_bit_order(block, block.streams, block.order)
        if code is not None:
            ldpc, reached = code.ldpc, np.maximum.accumulate(code.nodes.max(axis=1))
            #: For each transmission, the decoding graph that covers all bits sent so far.
            self._graphs = [decoder.graph_of(ldpc.pcm, ldpc.z, last) for last in reached]
            size = self._graphs[-1].num_columns * ldpc.z
            nodes = (code.blocks * size + code.nodes)[:, self.order]
            self._nodes = np.ascontiguousarray(nodes, np.uint32)
            self._flips = code.scrambling[self.order].astype(np.uint8)
            self._prior = np.ones((code.num_blocks, size), np.float32)
            self._prior[:, code.block_size : ldpc.k_ldpc] = _RATIO_LIMIT

    def __call__(
        self, ratios: np.ndarray, sent: np.ndarray, attempt: int = 0, kept: SoftBuffer | None = None
    ) -> tuple[int, SoftBuffer | None]:
        """Return a block's number of bit errors after this transmission, and its soft buffer.

        The buffer is None if there will be no retransmission.
        """
        if (code := self._code) is None:
            return int(np.count_nonzero((ratios.ravel() < 1) != sent[self.order])), None
        # At the first transmission, every code block counts as wrong, so that it is decoded.
        combined, errors = kept or (self._prior.copy(), np.ones(code.num_blocks, np.int64))
        nodes, graph = self._nodes[attempt], self._graphs[attempt]
        decoder.combine_ratios(ratios.ravel(), nodes, self._flips, _RATIO_LIMIT, combined.ravel())
        count = decoder.decode(combined, graph, coding.ITERATIONS, sent, code.block_payload, errors)
        is_retransmitted = count and attempt + 1 < len(self._graphs)
        return count, SoftBuffer(combined, errors) if is_retransmitted else None
