"""A short CP code for each block of ports. This is the project's extension of the paper."""

from typing import Any

import numpy as np

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS, bits_for
from sionna_cp.codebooks.fields import lagrange_basis, next_prime
from sionna_cp.codebooks.phases import PhaseCodebook


class BlockCPCodebook(PhaseCodebook):
    r"""A short character-polynomial (CP) code for each block of ports, for large arrays.

    The ports are divided into consecutive blocks. Port :math:`i = 1, 2, \dots` of a block sends

    .. math::

        w_i = \frac{1}{\sqrt{n}} \exp\left(\frac{2 \pi j}{p} (f_0 + f_1 i + \dots + f_k i^k)\right),

    where :math:`n` is ``num_ant``, and :math:`p` is the smallest prime above the block size. That
    is a CP codeword times a root of unity, which :math:`f_0` selects. Unlike one long CP code,
    this can be searched well on an array of any size, although the search is heuristic. It is
    this project's extension, and is not in the paper.

    The precoding matrix indicator (PMI) lists :math:`f_0, \dots, f_k` for each block in turn. It
    omits the first block's :math:`f_0`, because a common phase does not affect the gain. A block
    of :math:`m` ports also omits the degrees from :math:`m` upwards, which add no codewords.

    Parameters
    ----------
    num_ant : `int`
        The number of transmit ports, from 2 to 1024.
    k : `int`
        The degree of each block's polynomial, from 1 to the block size.
    block : `int`, (default 8)
        The number of ports in a block, at least 2. The last block may be shorter.

    Attributes
    ----------
    p : `int`
        The size of the prime field.
    num_blocks : `int`
        The number of blocks.

    Examples
    --------
    >>> codebook = BlockCPCodebook(64, k=3)
    >>> codebook.num_blocks, codebook.p, codebook.num_bits
    (8, 11, 108)
    """

    _omitted_roots = 1

    def __init__(self, num_ant: int, k: int, block: int = 8) -> None:
        self.num_ant = check_int("num_ant", num_ant, 2, MAX_ANTENNAS)
        self.block = min(check_int("block", block, 2), self.num_ant)
        self.k = check_int("k", k, 1, self.block, "the ports of a block")
        self.p = self.modulus = next_prime(self.block)
        self.num_blocks = -(-self.num_ant // self.block)
        degrees = range(min(self.k + 1, self.block))
        # The generator matrix of one block, [degrees, block]. Degree 0 is the root of unity.
        self.monomials = np.array(
            [[pow(x + 1, j, self.p) for x in range(self.block)] for j in degrees]
        )
        ports = np.diff([*range(0, self.num_ant, self.block), self.num_ant])
        # The indices of the PMI's digits among all num_blocks * degrees coefficients.
        self.places = np.flatnonzero(np.array(degrees) < ports[:, None])[self._omitted_roots :]
        whole = np.kron(np.eye(self.num_blocks, dtype=np.int64), self.monomials)
        self.generator = whole[self.places, : self.num_ant]
        self.radices = (self.p,) * len(self.places)

    @property
    def to_pmi(self) -> np.ndarray:
        """The matrix [num_ant, num_digits] that maps a codeword's phase indices to its PMI.

        The PMI is ``symbols @ to_pmi % p``. The codeword may have any common phase.
        """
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
    """The block code with which `RefinedCodebook` refines a beam.

    Its phases are scaled down, so the first block's root of unity is no longer a common phase,
    and is sent too.
    """

    _omitted_roots = 0
