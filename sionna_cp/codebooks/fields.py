"""Arithmetic in the finite field GF(p^m), using tables of discrete logarithms.

An element is represented by the integer whose base-p digits are its coefficients modulo the
Conway polynomial, as in SageMath, GAP and the galois package.
"""

import functools
import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from sionna_cp.checks import check_int

MAX_FIELD_SIZE = 8192


def smallest_factor(number: int) -> int:
    """Return the smallest prime that divides `number`."""
    return next((d for d in range(2, math.isqrt(number) + 1) if number % d == 0), number)


def next_prime(number: int) -> int:
    """Return the smallest prime above `number`."""
    return next(n for n in itertools.count(number + 1) if smallest_factor(n) == n)


class Field:
    """The finite field GF(q), where q = p^m.

    `powers[i]` is g^i for the primitive element g, and `logs` is the inverse table.
    """

    def __init__(self, q: int) -> None:
        self.q = check_int("q", q, 2, MAX_FIELD_SIZE)
        self.p = smallest_factor(self.q)
        self.m = round(math.log(self.q, self.p))
        if self.p**self.m != self.q:
            raise ValueError(
                f"q must be a field size (a prime or a power of one), got {q}. "
                f"The next prime is {next_prime(self.q)}."
            )
        self.basis = self.p ** np.arange(self.m)
        self.polynomial, self.powers = _conway(self.p, self.m)
        self.logs = np.zeros(self.q, np.int64)
        self.logs[self.powers] = np.arange(self.q - 1)

    def add(self, a: ArrayLike, b: ArrayLike) -> np.ndarray:
        """Return a + b, element by element."""
        digits = sum(np.asarray(x)[..., None] // self.basis for x in (a, b))
        return np.asarray(digits % self.p @ self.basis)

    def multiply(self, a: ArrayLike, b: ArrayLike) -> np.ndarray:
        """Return a b, element by element."""
        a, b = np.asarray(a), np.asarray(b)
        product = self.powers[(self.logs[a] + self.logs[b]) % (self.q - 1)]
        return np.where((a == 0) | (b == 0), 0, product)

    def power(self, a: ArrayLike, exponent: ArrayLike) -> np.ndarray:
        """Return a^exponent, element by element. Zero stays zero."""
        a = np.asarray(a)
        return np.where(a == 0, 0, self.powers[self.logs[a] * np.asarray(exponent) % (self.q - 1)])

    def trace(self, a: ArrayLike) -> np.ndarray:
        """Return a + a^p + ... + a^(p^(m-1)), which lies in range(p)."""
        return functools.reduce(self.add, (self.power(a, exponent) for exponent in self.basis))


@functools.cache
def _conway(p: int, m: int) -> tuple[tuple[int, ...], np.ndarray]:
    """Return the Conway polynomial's coefficients, constant first, and the powers of its root.

    It is the first primitive polynomial, in Conway's order, that is compatible with the subfields.
    """
    basis = p ** np.arange(m)
    for word in itertools.product(range(p), repeat=m):
        lower = [(-1) ** (m - i) * word[m - 1 - i] % p for i in range(m)]
        powers = _powers_of_primitive_root(lower, p)
        if powers is None:
            continue
        # Each subfield's Conway polynomial must vanish at the root's norm in that subfield.
        for degree in (d for d in range(1, m) if m % d == 0):
            exponents = np.arange(degree + 1) * (len(powers) // (p**degree - 1)) % len(powers)
            if (np.array(_conway(p, degree)[0]) @ powers[exponents] % p).any():
                break
        else:
            return (*lower, 1), powers @ basis
    raise AssertionError("Every finite field has a Conway polynomial.")


def _powers_of_primitive_root(lower: list[int], p: int) -> np.ndarray | None:
    """Return the coefficients [p^m - 1, m] of each x^i modulo x^m + lower(x).

    The result is None if x is not a primitive element.
    """
    if lower[0] == 0:
        return None
    one = [1] + [0] * (len(lower) - 1)
    powers = [one]
    while True:
        *rest, top = powers[-1]
        following = [(c - top * low) % p for c, low in zip([0, *rest], lower, strict=True)]
        if following == one:
            return np.array(powers) if len(powers) == p ** len(lower) - 1 else None
        powers.append(following)


def lagrange_basis(points: tuple[int, ...], p: int) -> np.ndarray:
    """Return the coefficients [point, degree] of the Lagrange basis polynomials modulo `p`."""
    nodes = np.array(points)
    basis = np.zeros((len(nodes), len(nodes)), np.int64)
    basis[:, 0] = 1
    inverses = np.array([0] + [pow(x, -1, p) for x in range(1, p)])
    for root in nodes:
        widened = (np.roll(basis, 1, axis=1) - root * basis) * inverses[(nodes - root) % p, None]
        basis = np.where((nodes == root)[:, None], basis, widened % p)
    return basis
