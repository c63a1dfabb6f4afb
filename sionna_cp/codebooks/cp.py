"""Character-polynomial codebooks."""

import collections
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS, bits_for
from sionna_cp.codebooks.fields import Field, lagrange_basis, next_prime
from sionna_cp.codebooks.panel.design import design_for
from sionna_cp.codebooks.phases import FreeSymbols, PhaseCodebook


class CPCodebook(PhaseCodebook):
    r"""The character-polynomial (CP) codebook, whose codewords have a constant envelope.

    There is one codeword for each polynomial :math:`f(X) = f_1 X + \dots + f_k X^k` over the
    finite field :math:`\mathrm{GF}(q)`, where :math:`q = p^m` for a prime :math:`p`. Port
    :math:`i` of :math:`n` sends

    .. math::

        w_i = \frac{1}{\sqrt{n}} \exp\left(\frac{2 \pi j}{p} \mathrm{Tr}(c f(\alpha_i))\right),

    where :math:`\alpha_i` is the port's evaluation point, and :math:`c` is ``character``. The
    field trace :math:`\mathrm{Tr}` is the identity if :math:`q` is prime.

    Terms whose degree is a multiple of :math:`p` are omitted. The precoding matrix indicator
    (PMI) lists the remaining coefficients, lowest degree first. In a prime field, a report thus
    has :math:`\lceil k \log_2 q \rceil` bits. If also ``k = num_ant``, each codeword appears
    :math:`p` times up to a common phase, and the bits count all of these copies.

    The default points suit an uncalibrated array. For a calibrated panel, use :meth:`for_panel`.

    Parameters
    ----------
    num_ant : `int`
        The number of transmit ports, from 1 to 1024.
    k : `int`
        The largest degree, from 1 to ``num_ant``. Each coefficient costs ``log2(q)`` bits.
    q : `None` (default) | `int`
        The field size, which is a prime or a prime power above ``num_ant``, and at most 8192.
        `None` selects the smallest prime above ``num_ant``.
    points : `None` (default) | sequence of `int`
        One evaluation point for each port. They must be distinct, and from 1 to ``q - 1``. `None`
        selects 1 to ``num_ant``. If ``q`` is not prime, the base-``p`` digits of an integer are
        the element's coefficients modulo the Conway polynomial.
    character : `int`, (default 1)
        The field element, from 1 to ``q - 1``, that selects the additive character.

    Attributes
    ----------
    q : `int`
        The field size.
    p : `int`
        The characteristic of the field, which is also the number of possible phases.
    points : `tuple` of `int`
        The evaluation point of each port.
    degrees : `tuple` of `int`
        The degree that each digit of the PMI stands for.

    Examples
    --------
    >>> codebook = CPCodebook(8, k=4)
    >>> codebook.q, codebook.size, codebook.num_bits
    (11, 14641, 14)
    >>> tuple(codebook.codewords([3, 0, 7, 1]).shape)
    (8, 1)
    """

    def __init__(
        self,
        num_ant: int,
        k: int,
        q: int | None = None,
        points: Iterable[int] | None = None,
        character: int = 1,
    ) -> None:
        self.num_ant = check_int("num_ant", num_ant, 1, MAX_ANTENNAS)
        self.k = check_int("k", k, 1, self.num_ant, "num_ant")
        self.field = Field(next_prime(self.num_ant) if q is None else q)
        self.q = self.field.q
        self.p = self.modulus = self.field.p
        if self.q <= self.num_ant:
            raise ValueError(f"q must be greater than num_ant = {self.num_ant}, got {q}.")
        self.points = self._check_points(range(1, self.num_ant + 1) if points is None else points)
        self.character = check_int("character", character, 1, self.q - 1, "q - 1")
        self.degrees = tuple(j for j in range(1, self.k + 1) if j % self.p)
        self.radices = (self.q,) * len(self.degrees)

        # The trace is linear over GF(p), so each base-p digit of a coefficient gets a row.
        monomials = self.field.power(self.points, np.array(self.degrees)[:, None, None])
        weights = self.field.multiply(self.character, self.field.basis)[:, None]
        rows = self.field.trace(self.field.multiply(weights, monomials))
        self.generator = rows.reshape(-1, self.num_ant)

    @classmethod
    def for_panel(cls, n1: int, n2: int = 1, *, bits: int, polarizations: int = 2) -> "CPCodebook":
        """Return a CP codebook whose field, degree and points are chosen for an antenna panel.

        The choice depends only on the panel's geometry and a generic model of scattering. It is
        the same on every machine and in every release. The ports are in Sionna's order, in which
        the row varies fastest, then the column, and then the polarisation.

        Parameters
        ----------
        n1 : `int`
            The number of columns of the panel.
        n2 : `int`, (default 1)
            The number of rows of the panel.
        bits : `int`
            The largest number of feedback bits for one codeword. Each stream and subband sends
            its own codeword. The field needs a point for each port, so the minimum is 4 bits on
            8 ports, and 6 bits on 32. The maximum is 20, or ``8 * (num_ant - 1)`` on 4 to 8 ports.
        polarizations : `int`, (default 2)
            The number of polarisations, 1 or 2.

        Returns
        -------
        codebook : :class:`CPCodebook`
            A codebook for ``n1 * n2 * polarizations`` ports. It has fewer than ``bits`` bits
            where more would not help.

        Examples
        --------
        >>> CPCodebook.for_panel(4, bits=6)
        CPCodebook(num_ant=8, k=1, q=61, points=[1, 2, 3, 4, 25, 26, 27, 28])
        """
        design = design_for(n1, n2, polarizations, bits)
        return cls(len(design.points), design.shape.degree, design.q, design.points.tolist())

    def _check_points(self, points: Iterable[int]) -> tuple[int, ...]:
        if not isinstance(points, Iterable):
            raise ValueError(f"points must be a sequence of integers, got {points!r}.")
        checked = tuple(check_int("each of points", x, 1, self.q - 1, "q - 1") for x in points)
        if len(checked) != self.num_ant:
            raise ValueError(
                f"points must have num_ant = {self.num_ant} elements, got {len(checked)}."
            )
        point, count = collections.Counter(checked).most_common(1)[0]
        if count > 1:
            raise ValueError(f"points must be distinct, got {point} repeated in {list(checked)}.")
        return checked

    def symbols(self, pmi: Tensor) -> Tensor:
        if self.q != self.p:
            digits = pmi[..., None] // backend.like(self.field.basis, pmi) % self.p
            pmi = ops.reshape(digits, (*ops.shape(pmi)[:-1], len(self.generator)))
        return super().symbols(pmi)

    @property
    def search_radices(self) -> tuple[int, ...]:
        if self.q == self.p and self.k == self.num_ant:
            return (*self.radices[:-1], 1)
        return self.radices

    @property
    def storage_bits(self) -> int:
        return (self.num_ant + 1) * bits_for(self.q - 1)

    @functools.cached_property
    def free_symbols(self) -> FreeSymbols | None:
        if self.q != self.p:
            return None
        # A constant term only adds a common phase. With it, the symbols form a Reed-Solomon code,
        # in which any k + 1 symbols determine the others.
        count = min(self.k + 1, self.num_ant)
        to_pmi = np.zeros((self.num_ant, self.k), np.int64)
        coefficients = lagrange_basis(self.points[:count], self.p)[:, 1:]
        to_pmi[:count, : count - 1] = coefficients * pow(self.character, -1, self.p) % self.p
        return FreeSymbols(self.p, count, to_pmi, self.points)

    def get_config(self) -> dict[str, Any]:
        config: dict[str, Any] = {"num_ant": self.num_ant, "k": self.k, "q": self.q}
        if self.points != tuple(range(1, self.num_ant + 1)):
            config["points"] = list(self.points)
        if self.character != 1:
            config["character"] = self.character
        return config
