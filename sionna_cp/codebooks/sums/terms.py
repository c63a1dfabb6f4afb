"""The terms of a sum: their number, their amplitudes, and the dictionaries that they come from.

A term has a port index, which names a beam, and a band index, which names a stream, a delay and a
phase, and with several intervals also a Doppler shift. Each dictionary is a shifted rank-1 lattice
of frequencies. A cubic companding function makes it denser near the start's beam and near zero
delay, where most paths lie.

Every number here is an integer, or the result of one correctly rounded operation on integers, so
that both ends compute the same sum.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.panel.shapes import coordinates
from sionna_cp.codebooks.panel.trials import scrambled
from sionna_cp.codebooks.reports import bits_for

#: The size of the prime field of all terms. A symbol is a phase in units of 2 pi / FIELD.
FIELD = 65521
#: The fixed-point values of an entry of magnitude 1, and of an amplitude of 1.
ENTRY, AMPLITUDE = 1024, 256
# The slope of the companding function at zero, in twentieths, for the six axes: column, row,
# polarisation, delay, phase and Doppler shift. A slope of 20 leaves the frequencies uniformly
# spaced. A single interval has no Doppler axis.
_COMPANDING_SLOPES = np.array([8, 3, 20, 8, 20, 10])
_PORT, _BAND = slice(0, 3), slice(3, None)
_MAX_TERM_BITS = 18
_LATTICE_CANDIDATES = 256


class Shape(NamedTuple):
    """The sizes of a precoder over the whole band, and over all intervals of a report."""

    n1: int
    n2: int
    polarizations: int
    subbands: int
    rank: int
    intervals: int = 1

    @property
    def ports(self) -> int:
        return self.n1 * self.n2 * self.polarizations

    @property
    def precoders(self) -> int:
        """The number of precoders in a report. They are ordered by interval, and then subband."""
        return self.intervals * self.subbands

    @property
    def entries(self) -> int:
        return self.ports * self.precoders * self.rank


class Terms:
    """The terms of one report, which share `bits` evenly.

    Each term is a codeword over the ports times a codeword over the subbands. It has about
    `log2(shape.entries) + extra_bits` bits at most. `scales` holds the choices for the first
    term's amplitude. For tracking, each of `num_reports` report indices uses its own dictionaries.
    """

    def __init__(
        self,
        shape: Shape,
        bits: int,
        extra_bits: float,
        scales: tuple[float, ...],
        num_reports: int = 1,
    ) -> None:
        self.shape = shape
        self.count = count = math.ceil(
            bits / min(_MAX_TERM_BITS, math.log2(shape.entries) + extra_bits)
        )
        sizes = np.array([bits // count + (t < bits % count) for t in range(count)], int)
        #: The number of bits in each term's port index and band index, [count, 2].
        self.widths = np.array([_split(shape, size) for size in sizes], int).reshape(-1, 2)
        #: The sizes of each term's port and band dictionaries, [count, 2]. The band index also
        #: names the stream.
        self.words = 2**self.widths // [1, shape.rank]
        axis_weights = [size * size - 1 for size in shape[:4]] + [12]
        axis_weights += [shape.intervals**2 - 1] * (shape.intervals > 1)
        #: The number of frequencies that a term has.
        self.axes = len(axis_weights)
        self._steps = np.array(
            [
                [*_lattice(ports, *axis_weights[_PORT]), *_lattice(bands, *axis_weights[_BAND])]
                for ports, bands in self.words.tolist()
            ]
        )
        # Each term's lattice has its own offset, so that it can reduce the others' residual error.
        self._offsets = scrambled((count, num_reports, self.axes), FIELD, 9)
        # The residual error decays faster once several bits have been spent on each entry.
        spent = (np.cumsum(sizes) - sizes) / (5 * shape.entries)
        decay = np.sqrt(1 + np.arange(count) / shape.rank) * (1 + spent * spent)
        #: The amplitude of each term at each scale, [scales, count], in units of 1 / AMPLITUDE.
        self.amplitudes = np.ceil(AMPLITUDE * np.array(scales)[:, None] / decay).astype(int)

    def port_symbols(self, term: Tensor, report_index: Tensor, word: Tensor) -> Tensor:
        """Return the symbols [..., ports] of port codewords. The three indices broadcast."""
        frequencies = self._frequencies(term, report_index, word, _PORT)
        points = backend.like(coordinates(*self.shape[:3]), word)
        return sum(frequencies[..., i, None] * points[i] for i in range(3)) % FIELD

    def band_symbols(
        self, term: Tensor, report_index: Tensor, word: Tensor, precoder: Tensor
    ) -> Tensor:
        """Return the symbols [...] of band codewords for a precoder. The four indices broadcast."""
        frequencies = self._frequencies(term, report_index, word, _BAND)
        subbands, intervals = self.shape.subbands, self.shape.intervals
        symbols = frequencies[..., 0] * (precoder % subbands - subbands // 2) + frequencies[..., 1]
        if intervals > 1:
            symbols = symbols + frequencies[..., 2] * (precoder // subbands - intervals // 2)
        return symbols % FIELD

    def _frequencies(self, term: Tensor, report_index: Tensor, word: Tensor, axes: slice) -> Tensor:
        """Return the frequency [..., axes] along each axis, which is a degree-1 CP coefficient."""
        steps = ops.take(backend.like(self._steps[:, axes], word), term, axis=0)
        offsets = backend.like(self._offsets.reshape(-1, self.axes)[:, axes], word)
        offsets = ops.take(offsets, term * self._offsets.shape[1] + report_index, axis=0)
        uniform = (word[..., None] * steps + offsets) % FIELD - FIELD // 2
        # The cubic companding function has fixed points at 0 and at half a cycle.
        slope_at_zero = backend.like(_COMPANDING_SLOPES[: self.axes][axes], word)
        slope = (slope_at_zero * 2**15 + (20 - slope_at_zero) * (uniform * uniform // 2**15)) // 20
        return uniform * slope // 2**15

    def total(
        self, digits: Tensor, scale: Tensor, report_index: Tensor, start: Tensor, precoder: Tensor
    ) -> Tensor:
        """Return the sum of all terms as (real, imag), [..., ports, rank, 2].

        The value 1 is represented by `ENTRY * AMPLITUDE`. `digits` is [..., count, 2], and `scale`,
        `report_index` and `precoder` are [...]. Each term is rotated by the phases of its stream's
        start, whose symbols `start` are [..., ports, rank].
        """
        rank, term = self.shape.rank, ops.arange(self.count, dtype="int32")
        report_index, band = report_index[..., None], digits[..., 1] // rank
        band = band % backend.like(self.words[:, 1], band)
        symbols = self.port_symbols(term, report_index, digits[..., 0])
        symbols = (
            symbols + self.band_symbols(term, report_index, band, precoder[..., None])[..., None]
        )
        amplitudes = ops.take(backend.like(self.amplitudes, digits), scale, axis=0)
        columns = []
        for stream in range(rank):
            in_stream = ops.where(digits[..., 1] % rank == stream, amplitudes, 0)
            entries = on_circle(symbols + start[..., None, :, stream])
            columns.append(ops.sum(entries * in_stream[..., None, None], axis=-3))
        return ops.stack(columns, axis=-2)


def on_circle(symbols: Tensor) -> Tensor:
    """Map symbols [...] to phasors of magnitude `ENTRY`, as (real, imag), [..., 2]."""
    return ops.take(backend.like(_circle(), symbols), symbols % FIELD, axis=0)


@functools.cache
def _circle() -> np.ndarray:
    angles = 2 * np.pi * np.arange(FIELD) / FIELD
    return np.asarray(np.round(ENTRY * np.stack([np.cos(angles), np.sin(angles)], axis=-1)))


def _split(shape: Shape, bits: int) -> tuple[int, int]:
    """Split a term's bits between its two indices, so that all axes have a similar resolution."""
    port_axes = sum(size > 1 for size in shape[:3])
    band_axes = 1 + (shape.subbands > 1) + (shape.intervals > 1)
    oversampling_bits = (
        (bits - math.log2(shape.entries) - 1.5) * port_axes / (port_axes + band_axes)
    )
    ports = min(round(math.log2(shape.ports) + oversampling_bits), bits - bits_for(2 * shape.rank))
    return max(ports, 0), bits - max(ports, 0)


@functools.cache
def _lattice(count: int, *axis_weights: int) -> list[int]:
    """Return the generating vector of a rank-1 lattice with `count` points.

    It is the pseudo-random candidate with the largest minimum distance. `axis_weights` weights the
    squared distance along each axis by how much a step along that axis changes a codeword.
    """
    steps = scrambled((_LATTICE_CANDIDATES, len(axis_weights)), FIELD, 8)
    steps[:, np.flatnonzero(axis_weights)[0]] = FIELD // count
    differences = (
        np.arange(1, max(count, 2))[:, None, None] * steps + FIELD // 2
    ) % FIELD - FIELD // 2
    return list(steps[((differences * differences) @ axis_weights).min(axis=0).argmax()].tolist())
