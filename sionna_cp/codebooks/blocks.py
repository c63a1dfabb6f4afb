"""A short CP code for each block of ports. This is an extension of this project, not the paper."""

from typing import Any

import numpy as np

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS, bits_for
from sionna_cp.codebooks.fields import lagrange_basis, next_prime
from sionna_cp.codebooks.phases import PhaseCodebook


class BlockCPCodebook(PhaseCodebook):
    """Each block of ports sends a CP codeword times a p-th root of unity.

    Unlike one long code, this can be searched well on any array, though without a certificate.
    It is the project's own extension; it is not in the paper.

    The field has the smallest prime p above `block`. For each block the PMI has the root and then
    the coefficients, lowest degree first. The first block's root is left out, as no receiver sees
    a common phase, and so are degrees that add nothing to a block as short as the last may be.

    Args:
        num_ant: Transmit antennas, any number from 2.
        k: The degree of each block's code.
        block: Ports in a block.

    >>> BlockCPCodebook(64, k=3).num_bits
    108
    """

    _omitted_roots = 1

    def __init__(self, num_ant: int, k: int, block: int = 8) -> None:
        self.num_ant = check_int("num_ant", num_ant, 2, MAX_ANTENNAS)
        self.block = min(check_int("block", block, 2), self.num_ant)
        self.k = check_int("k", k, 1, self.block, "the ports of a block")
        self.p = self.modulus = next_prime(self.block)
        self.num_blocks = -(-self.num_ant // self.block)
        degrees = range(min(self.k + 1, self.block))
        #: [degrees, block], the generator of one block. The root is degree 0.
        self.monomials = np.array(
            [[pow(x + 1, j, self.p) for x in range(self.block)] for j in degrees]
        )
        ports = np.diff([*range(0, self.num_ant, self.block), self.num_ant])
        #: The places of the PMI's digits among all [num_blocks * degrees].
        self.places = np.flatnonzero(np.array(degrees) < ports[:, None])[self._omitted_roots :]
        whole = np.kron(np.eye(self.num_blocks, dtype=np.int64), self.monomials)
        self.generator = whole[self.places, : self.num_ant]
        self.radices = (self.p,) * len(self.places)

    @property
    def to_pmi(self) -> np.ndarray:
        """[num_ant, num_digits], which maps the symbols of blocks with any roots to their PMI."""
        degrees = len(self.monomials)
        whole = np.zeros((self.num_ant, self.num_blocks, degrees), np.int64)
        for i, start in enumerate(range(0, self.num_ant, self.block)):
            count = min(degrees, self.num_ant - start)
            whole[start : start + count, i, :count] = lagrange_basis(
                tuple(range(1, count + 1)), self.p
            )
        whole[..., 0] -= self._omitted_roots * whole[:, :1, 0]
        return np.asarray(whole.reshape(self.num_ant, -1)[:, self.places] % self.p)

    @property
    def storage_bits(self) -> int:
        return (self.block + 1) * bits_for(self.p - 1)

    def get_config(self) -> dict[str, Any]:
        return {"num_ant": self.num_ant, "k": self.k, "block": self.block}


class BlockMoves(BlockCPCodebook):
    """The blocks that refine a beam. Their phases are shrunk, so the first root matters too."""

    _omitted_roots = 0


def nearest_blocks(num_ant: int, bits: int) -> BlockCPCodebook:
    """Return the searchable blocks of 8 whose report is nearest to `bits`."""
    choices = (BlockCPCodebook(num_ant, k) for k in range(1, 6))
    return min(choices, key=lambda codebook: abs(codebook.num_bits - bits))
