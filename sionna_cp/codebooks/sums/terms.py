"""The terms of a sum: how many there are, how large, and what their two digits name.

Everything here is an integer, or one correctly rounded step from such, so both ends agree.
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

#: The prime field of all terms. A symbol is a phase, in this many steps to the turn.
FIELD = 65521
#: The integers that stand for an entry of size 1, and for an amplitude of 1.
ENTRY, AMPLITUDE = 1024, 256
# In twentieths, the spacing of the messages near zero against an even one: along the columns, the
# rows and the polarisations, and then for the delay and the phase. Most paths lie near the start.
_CROWDING = np.array([8, 3, 20, 8, 20])
_PORT, _BAND = slice(0, 3), slice(3, 5)
_LARGEST_TERM = 18
_TRIES = 256


class Shape(NamedTuple):
    """The sizes of a precoder over the whole band."""

    n1: int
    n2: int
    polarizations: int
    subbands: int
    rank: int

    @property
    def ports(self) -> int:
        return self.n1 * self.n2 * self.polarizations

    @property
    def entries(self) -> int:
        return self.ports * self.subbands * self.rank


class Terms:
    """Terms that share `bits` evenly. Each is a word over the ports times one over the subbands.

    A term has at most `surplus` bits more than it takes to name one of the precoder's entries.
    Each of `places` has other words, for reports that build on each other.
    """

    def __init__(
        self, shape: Shape, bits: int, surplus: float, scales: tuple[float, ...], places: int = 1
    ) -> None:
        self.shape = shape
        self.count = count = math.ceil(
            bits / min(_LARGEST_TERM, math.log2(shape.entries) + surplus)
        )
        sizes = np.array([bits // count + (t < bits % count) for t in range(count)], int)
        #: [count, 2], the bits of each term's port digit and band digit.
        self.widths = np.array([_split(shape, size) for size in sizes], int).reshape(-1, 2)
        #: [count, 2], the words of either kind. A band digit also names the stream.
        self.words = 2**self.widths // [1, shape.rank]
        spreads = [size * size - 1 for size in shape[:4]] + [12]
        self._steps = np.array(
            [
                [*_lattice(ports, *spreads[_PORT]), *_lattice(bands, *spreads[_BAND])]
                for ports, bands in self.words.tolist()
            ]
        )
        # Each term has a grid of its own, so that it can mend what the others could not.
        self._offsets = scrambled((count, places, 5), FIELD, 9)
        # What is left to mend falls faster once there are several bits for each entry.
        spent = (np.cumsum(sizes) - sizes) / (5 * shape.entries)
        fall = np.sqrt(1 + np.arange(count) / shape.rank) * (1 + spent * spent)
        #: [scales, count]
        self.amplitudes = np.ceil(AMPLITUDE * np.array(scales)[:, None] / fall).astype(int)

    def port_symbols(self, term: Tensor, place: Tensor, word: Tensor) -> Tensor:
        """Map the numbers of terms, places and words, which broadcast, to [..., ports]."""
        messages = self._messages(term, place, word, _PORT)
        points = backend.like(coordinates(*self.shape[:3]), word)
        return sum(messages[..., i, None] * points[i] for i in range(3)) % FIELD

    def band_symbols(self, term: Tensor, place: Tensor, word: Tensor, subband: Tensor) -> Tensor:
        """Map the numbers of terms, places, words and subbands, which broadcast, to [...]."""
        messages = self._messages(term, place, word, _BAND)
        return (messages[..., 0] * (subband - self.shape.subbands // 2) + messages[..., 1]) % FIELD

    def _messages(self, term: Tensor, place: Tensor, word: Tensor, axes: slice) -> Tensor:
        """Return the message [..., axes] of the CP codeword along each axis."""
        steps = ops.take(backend.like(self._steps[:, axes], word), term, axis=0)
        offsets = backend.like(self._offsets.reshape(-1, 5)[:, axes], word)
        offsets = ops.take(offsets, term * self._offsets.shape[1] + place, axis=0)
        even = (word[..., None] * steps + offsets) % FIELD - FIELD // 2
        # A cubic that leaves 0 and half a turn where they are.
        crowding = backend.like(_CROWDING[axes], word)
        slope = (crowding * 2**15 + (20 - crowding) * (even * even // 2**15)) // 20
        return even * slope // 2**15

    def total(
        self, digits: Tensor, scale: Tensor, place: Tensor, start: Tensor, subband: Tensor
    ) -> Tensor:
        """Return the sum of all terms, [..., ports, rank, 2] in units of `ENTRY * AMPLITUDE`.

        `digits` is [..., count, 2], and `scale`, `place` and `subband` are [...]. Each term is
        turned by the symbols [..., ports, rank] of the `start`, in the stream that it joins.
        """
        rank, term = self.shape.rank, ops.arange(self.count, dtype="int32")
        place, band = place[..., None], digits[..., 1] // rank
        band = band % backend.like(self.words[:, 1], band)
        symbols = self.port_symbols(term, place, digits[..., 0])
        symbols = symbols + self.band_symbols(term, place, band, subband[..., None])[..., None]
        amplitudes = ops.take(backend.like(self.amplitudes, digits), scale, axis=0)
        columns = []
        for stream in range(rank):
            joining = ops.where(digits[..., 1] % rank == stream, amplitudes, 0)
            entries = on_circle(symbols + start[..., None, :, stream])
            columns.append(ops.sum(entries * joining[..., None, None], axis=-3))
        return ops.stack(columns, axis=-2)


def on_circle(symbols: Tensor) -> Tensor:
    """Map symbols [...] to the real and imaginary parts [..., 2] of entries of size `ENTRY`."""
    return ops.take(backend.like(_circle(), symbols), symbols % FIELD, axis=0)


@functools.cache
def _circle() -> np.ndarray:
    angles = 2 * np.pi * np.arange(FIELD) / FIELD
    return np.asarray(np.round(ENTRY * np.stack([np.cos(angles), np.sin(angles)], axis=-1)))


def _split(shape: Shape, bits: int) -> tuple[int, int]:
    """Share a term's bits, so that every axis is sampled about equally finely."""
    port_axes, band_axes = sum(size > 1 for size in shape[:3]), 1 + (shape.subbands > 1)
    finer = (bits - math.log2(shape.entries) - 1.5) * port_axes / (port_axes + band_axes)
    ports = min(round(math.log2(shape.ports) + finer), bits - bits_for(2 * shape.rank))
    return max(ports, 0), bits - max(ports, 0)


@functools.cache
def _lattice(count: int, *spreads: int) -> list[int]:
    """Return the step along each axis, from word to word, that keeps `count` words furthest apart.

    `spreads` says how much a step along each axis changes a word.
    """
    steps = scrambled((_TRIES, len(spreads)), FIELD, 8)
    steps[:, np.flatnonzero(spreads)[0]] = FIELD // count
    apart = (np.arange(1, max(count, 2))[:, None, None] * steps + FIELD // 2) % FIELD - FIELD // 2
    return list(steps[((apart * apart) @ spreads).min(axis=0).argmax()].tolist())
