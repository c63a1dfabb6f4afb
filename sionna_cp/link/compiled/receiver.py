"""The compiled kernels in a row, with their constants taken from Sionna's blocks."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sionna_cp.grid import DATA_SYMBOLS, PILOT_SYMBOLS, SYMBOLS
from sionna_cp.link import coding, wiener
from sionna_cp.link.compiled import decoder, detector
from sionna_cp.link.estimation import Interpolation
from sionna_cp.link.grids import pam_levels
from sionna_cp.link.receiver import LEAST_NOISE
from sionna_cp.link.transmitter import Transmission, Transmitter
from sionna_cp.scenarios.setup import Setup

_PILOTS, _DATA = np.array(PILOT_SYMBOLS), np.array(DATA_SYMBOLS)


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


class CompiledDetector:
    """The air, the estimator, the equaliser and the demapper, for one slot at a time."""

    def __init__(self, setup: Setup, streams: int, order: int) -> None:
        count = setup.subcarriers
        self._split_for = functools.cache(setup.subbands.split_for)
        self._subband_of = functools.cache(lambda n: self._split_for(n).of_subcarrier)
        self._estimator = setup.scenario.estimator if setup.scenario.estimates else None
        self._noise = np.ones((SYMBOLS, count))
        if self._estimator == "ls":
            self._interpolation = Interpolation.of(count, streams)
            self._noise += self._interpolation.variance
        self._levels = pam_levels(order).astype(np.float32)
        self.shape = (streams, 2, len(_DATA), order // 2, count)

    def __call__(
        self, h: np.ndarray, x: np.ndarray, noise: np.ndarray, w: np.ndarray, no: float
    ) -> tuple[float, np.ndarray]:
        """Return the gain, and the likelihood ratios [streams, 2, data symbols, bits, F].

        `w` is [1, ports, streams, num_subbands], and the others are one slot of `Arrays`.
        """
        (streams, _, data, _, count), rx = self.shape, len(h)
        h_eff = np.empty((2, rx, streams, h.shape[2], count), np.float32)
        gain = detector.precode(
            h, real_and_imaginary(w)[0].take(self._subband_of(w.shape[-1]), axis=-1), h_eff
        )
        y = np.empty_like(noise)
        detector.propagate(h_eff, x, noise, np.float32(math.sqrt(no / 2)), y)
        h_hat, variance = self._estimate(y, h_eff, no, w.shape[-1])
        x_hat = np.empty((streams, 2, data, count), np.float32)
        sinr = np.empty((streams, data, count), np.float32)
        detector.equalize(y, h_hat, variance, _DATA, x_hat, sinr)
        ratios = np.empty(self.shape, np.float32)
        detector.demap(x_hat, sinr, self._levels, np.float32(1 / LEAST_NOISE), ratios)
        return gain, ratios

    def _estimate(
        self, y: np.ndarray, h_eff: np.ndarray, no: float, precoders: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what the receiver takes for `h_eff`, and for the noise [symbols, F]."""
        _, rx, streams, _, count = h_eff.shape
        if self._estimator == "wiener":
            pilots = y[:, None, :, _PILOTS]
            h, error = wiener.filter_pilots(
                np, pilots[0] + 1j * pilots[1], no, streams, self._split_for(precoders)
            )
            return real_and_imaginary(h)[0], no * self._noise + error[0]
        if self._estimator == "ls":
            known = self._interpolation
            h_eff = np.empty((2, rx, streams, SYMBOLS, count), np.float32)
            detector.estimate(y, _PILOTS, known.taps, known.weights, known.in_time, h_eff)
        return h_eff, no * self._noise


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
            self._graph = graph = decoder.graph_of(code.ldpc.pcm, code.ldpc.z, code.nodes.max())
            nodes = code.blocks * graph.num_columns * graph.z + code.nodes
            self._nodes = nodes[self.order].astype(np.uint32)
            self._flips = code.scrambling[self.order].astype(np.uint8)
            self._prior = np.ones((code.num_blocks, graph.num_columns * graph.z), np.float32)
            self._prior[:, code.block_size : code.ldpc.k_ldpc] = math.exp(coding.LLR_LIMIT)

    def __call__(
        self, batch: Arrays, w: np.ndarray, no: float, slots: range
    ) -> dict[str, np.ndarray]:
        """Return `gain` and `bit_errors` [slots] for `w` [batch, 1, ports, streams, subbands]."""
        gains, errors = np.empty(len(slots), np.float32), np.empty(len(slots), np.int32)
        for i, slot in enumerate(slots):
            gains[i], ratios = self.detect(
                batch.h[slot], batch.x[slot], batch.noise[slot], w[slot], no
            )
            if self._code is None:
                wrong = (ratios.ravel() < 1) != batch.bits[slot][self.order]
            else:
                wrong = self._decode(self._code, ratios.ravel()) != batch.bits[slot]
            errors[i] = np.count_nonzero(wrong)
        return {"gain": gains, "bit_errors": errors}

    def _decode(self, code: coding.TransportCode, ratios: np.ndarray) -> np.ndarray:
        channel, shape = self._prior.copy(), (code.num_blocks, -1, self._graph.z)
        decoder.place_ratios(
            ratios, self._nodes, self._flips, math.exp(coding.LLR_LIMIT), channel.ravel()
        )
        bits = np.empty(channel.shape, np.uint8)
        decoder.decode(channel.reshape(shape), self._graph, coding.ITERATIONS, bits.reshape(shape))
        return bits[:, : code.block_payload].ravel()[: code.num_bits]
