"""The paper's rule for comparing codebooks at the same number of feedback bits."""

from collections.abc import Callable, Iterable

from sionna_cp.checks import check_choice, check_int
from sionna_cp.codebooks.base import Codebook, bits_for
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.dft import DFTCodebook
from sionna_cp.codebooks.fields import next_prime
from sionna_cp.codebooks.grassmannian import GrassmannianCodebook
from sionna_cp.codebooks.psk import MAX_ORDER, PSKCodebook


def match_bits(family: str, num_ant: int, bits: int) -> Codebook:
    """Return the codebook of a family that matches a number of feedback bits, as in the paper.

    Parameters
    ----------
    family : "cp" | "psk" | "dft" | "grassmannian"
        The kind of codebook:

        - "cp" gives the :class:`CPCodebook` whose degree ``k`` comes nearest to ``bits``.
        - "psk" gives the :class:`PSKCodebook` whose order ``m`` comes nearest to ``bits``.
        - "dft" gives the :class:`DFTCodebook` with the largest oversampling that fits in
          ``bits``, or without oversampling if none fits.
        - "grassmannian" gives the :class:`GrassmannianCodebook` with as many codewords as "cp"
          would have, which must be at most 2048.

        A tie goes to the smaller codebook.
    num_ant : `int`
        The number of transmit ports.
    bits : `int`
        The target number of feedback bits.

    Returns
    -------
    codebook : :class:`Codebook`
        The codebook. Its ``num_bits`` may be above or below ``bits``.

    Examples
    --------
    >>> match_bits("dft", 10, 7)
    DFTCodebook(num_ant=10, oversampling=12)
    >>> match_bits("psk", 10, 18)
    PSKCodebook(num_ant=10, m=4)
    """
    check_choice("family", family, ("cp", "dft", "psk", "grassmannian"))
    num_ant, bits = check_int("num_ant", num_ant, 1), check_int("bits", bits, 1)

    def nearest(values: Iterable[int], size: Callable[[int], int]) -> int:
        return min(values, key=lambda value: abs(bits_for(size(value)) - bits))

    if family == "dft":
        return DFTCodebook(num_ant, max(1, 2**bits // num_ant))
    if family == "psk":
        return PSKCodebook(num_ant, nearest(range(2, MAX_ORDER + 1), lambda m: m ** (num_ant - 1)))
    p = next_prime(num_ant)
    cp = CPCodebook(num_ant, nearest(range(1, num_ant + 1), lambda k: p**k))
    return cp if family == "cp" else GrassmannianCodebook(num_ant, cp.size)
