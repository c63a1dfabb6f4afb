"""The Kerdock codebook, which the paper names as a rival."""

from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_choice
from sionna_cp.codebooks.base import MAX_ANTENNAS, Codebook
from sionna_cp.codebooks.fields import Field


class KerdockCodebook(Codebook):
    r"""The Kerdock codebook, which is a complete set of mutually unbiased bases.

    For :math:`n = 2^m` ports there are :math:`n + 1` orthonormal bases, and any two vectors from
    different bases have :math:`|u^H v|^2 = 1 / n`. In vector :math:`b` of basis :math:`a < n`, the
    port whose binary digits are :math:`x` sends

    .. math::

        w_x = \frac{1}{\sqrt{n}} \, j^{\, x^T M_a x + 2 b^T x}.

    The binary matrix :math:`M_a` has the entries :math:`\mathrm{tr}(a g^{k + l})`, for a primitive
    element :math:`g` of the field with :math:`n` elements. The last basis is the identity, whose
    vectors select a single port, so the codebook's envelope is not constant. The precoding matrix
    indicator (PMI) is :math:`(a, b)`, and takes :math:`2 m + 1` bits.

    Parameters
    ----------
    num_ant : `int`
        The number of transmit ports, which is a power of 2 from 2 to 1024.

    Examples
    --------
    >>> codebook = KerdockCodebook(4)
    >>> codebook.size, codebook.num_bits
    (20, 5)
    """

    def __init__(self, num_ant: int) -> None:
        sizes = [2**m for m in range(1, MAX_ANTENNAS.bit_length())]
        self.num_ant = n = int(check_choice("num_ant", num_ant, sizes))
        self.radices, field = (n + 1, n), Field(n)
        digits = np.arange(n)[:, None] // field.basis % 2
        products = field.multiply(field.basis[:, None], field.basis)
        matrices = field.trace(field.multiply(np.arange(n)[:, None, None], products))
        quadratic = np.einsum("xk,akl,xl->ax", digits, matrices, digits, optimize=True)
        self._chirps = np.array([1, 1j, -1, -1j])[quadratic % 4] / np.sqrt(n)
        self._signs = 1 - 2 * (digits @ digits.T % 2)

    @property
    def storage_bits(self) -> int:
        """The bits of the generators of all bases, which have 2 for each port."""
        return 2 * self.num_ant**2

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        def rows(table: np.ndarray, index: Tensor) -> Tensor:
            return ops.take(backend.as_tensor(table, backend.COMPLEX[precision]), index, axis=0)

        n, basis, vector = self.num_ant, pmi[..., 0], pmi[..., 1]
        unbiased = rows(self._chirps, basis % n) * rows(self._signs, vector)
        return ops.where((basis < n)[..., None], unbiased, rows(np.eye(n), vector))[..., None]

    def get_config(self) -> dict[str, Any]:
        return {"num_ant": self.num_ant}
