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
    """Return the codebook of `family` whose feedback is nearest to `bits`.

    "cp" varies k and "psk" varies m; a tie goes to the smaller codebook. "dft" takes the largest
    oversampling that fits, and "grassmannian" takes as many lines as the matching CP codebook.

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
