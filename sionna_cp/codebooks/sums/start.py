"""The wideband precoder that a sum starts from."""

import itertools

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import index_to_digits
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.fields import next_prime
from sionna_cp.codebooks.panel.shapes import coordinates
from sionna_cp.codebooks.reports import bits_for
from sionna_cp.codebooks.sums.terms import FIELD, Shape

# A larger panel code is slow to search exhaustively.
_MAX_CODEWORD_BITS = 14
_MAX_PARTNER_SETS = 4


class Start:
    """A panel codeword for the first stream, and its orthogonal partners for the other streams.

    A partner is the codeword times a phase pattern that makes it orthogonal to the codeword. The
    two digits are the indices of the codeword and of the partner set, and take at most `bits`.
    """

    def __init__(self, shape: Shape, bits: int) -> None:
        patterns = _patterns(shape)
        partner_bits = min(_partner_bits(shape), bits - least_bits(shape))
        word = min(bits - partner_bits, _MAX_CODEWORD_BITS)
        self.code = CPCodebook.for_panel(
            shape.n1, shape.n2, bits=word, polarizations=shape.polarizations
        )
        self.widths = bits_for(self.code.size), partner_bits
        #: The patterns as symbols, [sets, ports, rank]. The first stream's pattern is all zeros.
        self.partners = patterns[: 2**partner_bits]
        self.radices = self.code.size, 2**partner_bits

    def symbols(self, digits: Tensor) -> Tensor:
        """Map digits [..., 2] to symbols [..., ports, rank]."""
        word = self.code.symbols(index_to_digits(digits[..., 0], self.code.radices))
        partners = ops.take(backend.like(self.partners, digits), digits[..., 1], axis=0)
        return ((word * FIELD // self.code.q)[..., None] + partners) % FIELD


def least_bits(shape: Shape) -> int:
    """Return the number of bits of the smallest panel code."""
    return bits_for(next_prime(shape.ports))


def usual_bits(shape: Shape) -> int:
    """Return the start's budget in a report that also has terms.

    The codeword gets as many bits as a wideband Type-I report, within the limits of the panel
    code. The index of the partner set is added to that.
    """
    beams = [4 * size if size > 1 else 1 for size in (shape.n1, shape.n2)]
    word = bits_for(beams[0] * beams[1] * shape.polarizations**2) - (shape.rank > 1)
    return min(max(word, least_bits(shape)), _MAX_CODEWORD_BITS) + _partner_bits(shape)


def _partner_bits(shape: Shape) -> int:
    return len(_patterns(shape)).bit_length() - 1


def _patterns(shape: Shape) -> np.ndarray:
    """Return the symbols [sets, ports, rank] of the nearest orthogonal beams and polarisations."""
    n1, n2, polarizations, rank = *shape[:3], shape.rank
    column, row, polarization = coordinates(n1, n2, polarizations)
    shifts = sorted(
        itertools.product(range(n1), range(n2)),
        key=lambda shift: 2 * min(shift[0], n1 - shift[0]) + 3 * min(shift[1], n2 - shift[1]),
    )
    beams = [
        a * column * FIELD // n1 + b * row * FIELD // n2 for a, b in shifts[: _MAX_PARTNER_SETS + 1]
    ]
    own, opposite = beams[0], polarization * FIELD // 2
    if rank == 1:
        sets = [[own]]
    elif polarizations == 1:
        sets = [[own, *np.roll(beams[1:], -i, axis=0)] for i in range(len(beams) - 1)]
    elif rank == 2:
        sets = [[own, beam + opposite] for beam in beams[:_MAX_PARTNER_SETS]]
    else:
        sets = [[own, opposite, beam, beam + opposite] for beam in beams[1:]]
    return np.asarray(np.array(sets)[:, :rank].swapaxes(1, 2) % FIELD)
