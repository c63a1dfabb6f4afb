"""The greedy design of a CP code for a panel, which adds one feedback bit at a time.

The smallest budget gets plain DFT beams. Each further bit admits the shapes (see `shapes.py`) whose
estimated line-of-sight (LOS) loss is small enough. Up to 13 bits, a Monte Carlo simulation on
scattered channels chooses among them and the previous design. Above that, the highest admissible
degree wins.

Stored results and saved models rely on this choice, so no change here may alter what it returns.
"""

import dataclasses
import functools
import itertools

import numpy as np

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS, bits_for
from sionna_cp.codebooks.fields import MAX_FIELD_SIZE, next_prime, smallest_factor
from sionna_cp.codebooks.panel import trials
from sionna_cp.codebooks.panel.shapes import Shape, beams, coordinates, nonlinear_shapes

# The largest LOS loss that is allowed for a shape other than plain beams.
_MAX_LOS_LOSS_DB = 0.2
# The largest allowed increase in LOS loss over the design with one bit less.
_MAX_LOS_INCREASE_DB = 0.06
_MAX_SIMULATED_BITS = bits_for(MAX_FIELD_SIZE)
_MAX_EXHAUSTIVE_BITS = 20
# A code that is too large for an exhaustive search needs the tree search. That is reliable only on
# a few ports, and only if few of their symbols are determined by those of the other ports.
_MAX_TREE_PORTS = 8
_MAX_DEPENDENT_PORTS = 2
_SHAPES = 40
_FINALISTS = 5
# The numbers of channel draws in the first and the final round of the simulation.
_DRAWS = (128, 512)
# The number of symbols that may be computed in the random search for a shape's weights.
_ROUGH_EFFORT, _FINAL_EFFORT, _PLAIN_EFFORT = 1 << 19, 1 << 22, 1 << 26


@dataclasses.dataclass(eq=False)
class Design:
    """A CP code of one shape, in the largest field that fits the bits."""

    #: The column, row and polarisation of each port, [3, num_ant].
    ports: np.ndarray
    shape: Shape
    bits: int
    effort: int = _FINAL_EFFORT

    @functools.cached_property
    def q(self) -> int:
        return _field_size(self.shape.degree, self.bits)

    @property
    def los_loss_db(self) -> float:
        return self.shape.los_loss_db(self.q)

    @functools.cached_property
    def points(self) -> np.ndarray:
        """The evaluation points [num_ant] that spread the codewords most evenly.

        They come from a pseudo-random search over the weights of the shape's patterns.
        """
        q, patterns, n = self.q, self.shape.patterns, self.ports.shape[1]
        # A large code cannot be enumerated, so only its subcode of the lowest degrees is scored.
        degree = max(k for k in range(1, self.shape.degree + 1) if q**k <= 1 << 17)
        # Scaling all points does not change the code, so the first weight is fixed at 1.
        drawn = trials.scrambled((2048, len(patterns) - 1), q, 5).tolist()
        sums = (weights @ patterns % q for weights in dict.fromkeys((1, *w) for w in drawn))
        usable = (x for x in sums if len(set(x.tolist())) == n)
        best = min(
            itertools.islice(usable, max(8, self.effort // (max(n, 8) * q**degree))),
            key=lambda x: trials.potential_energy(q, degree, x, 1 + self.ports[2].max()),
            default=np.argsort(np.lexsort(self.ports)),  # These fit the smallest field.
        )
        # Shifting all points changes only the common phases. This shift makes all points nonzero.
        unused = max(set(range(q)) - set(best.tolist()))
        return np.asarray((best - unused) % q)


def design_for(n1: int, n2: int, polarizations: int, bits: int) -> Design:
    """Return the design of at most `bits` for a panel, or raise an error with the valid range."""
    panel = (
        check_int("n1", n1, 1),
        check_int("n2", n2, 1),
        check_int("polarizations", polarizations, 1, 2),
    )
    n = check_int(
        "the panel's ports, n1 x n2 x polarizations,", n1 * n2 * polarizations, 2, MAX_ANTENNAS
    )
    low, high = (
        bits_for(next_prime(n)),
        max(_MAX_EXHAUSTIVE_BITS, 8 * (n - 1) if n <= _MAX_TREE_PORTS else 0),
    )
    bits = check_int("bits", bits, -(2**63))
    if not low <= bits <= high:
        reason = (
            "Each port needs a distinct evaluation point. For fewer bits, use DFT beams."
            if bits < low
            else "The search is unreliable for a larger panel code. For more bits, give k instead."
        )
        raise ValueError(
            f"bits must be between {low} and {high} for {n} ports, got {bits}. {reason}"
        )
    return _design(panel, bits)


@functools.cache
def _design(panel: tuple[int, int, int], bits: int) -> Design:
    ports = coordinates(*panel)
    n = ports.shape[1]
    plain = Design(ports, beams(ports, 1), bits, _PLAIN_EFFORT)
    if bits == bits_for(next_prime(n)):
        return plain
    smaller = _design(panel, bits - 1)
    limit = min(_MAX_LOS_LOSS_DB, smaller.los_loss_db + _MAX_LOS_INCREASE_DB)
    higher = [
        Design(ports, beams(ports, k), bits)
        for k in range(2, min(n, bits))
        if _field_size(k, bits) > n
    ]
    if bits <= _MAX_SIMULATED_BITS:
        nonlinear = [Design(ports, shape, bits) for shape in _nonlinear_shapes(panel)]
        allowed = [design for design in higher + nonlinear if design.los_loss_db <= limit]
        shortlist = sorted(allowed, key=lambda design: -design.los_loss_db)[:_SHAPES]
        return (
            _best_in_simulation([Design(ports, plain.shape, bits), *shortlist], smaller)
            if shortlist
            else plain
        )
    # Larger codes take too long to simulate. Prefer a higher degree, which matches more scattering
    # and is easier to search.
    for design in reversed(higher):
        if bits > _MAX_EXHAUSTIVE_BITS and n - 1 - design.shape.degree > _MAX_DEPENDENT_PORTS:
            break
        added, loss = design.shape.dimension - smaller.shape.dimension, design.los_loss_db
        if (added > 0 and loss <= limit) or (added == 0 and loss < smaller.los_loss_db):
            return design
    return smaller


@functools.lru_cache(maxsize=4)
def _nonlinear_shapes(panel: tuple[int, int, int]) -> list[Shape]:
    return nonlinear_shapes(coordinates(*panel))


@functools.cache
def _field_size(degree: int, bits: int) -> int:
    """Return the largest prime whose code of `degree` fits in `bits`, or 0."""
    sizes = range(min(MAX_FIELD_SIZE, 2 ** -(-bits // degree)), 1, -1)
    return next((q for q in sizes if q**degree <= 2**bits and smallest_factor(q) == q), 0)


def _best_in_simulation(designs: list[Design], smaller: Design) -> Design:
    """Return the design with the largest simulated gain, which may be the `smaller` one.

    If there are many designs, a cheaper first round selects the finalists.
    """

    def ranked(designs: list[Design], draws: int) -> list[Design]:
        h = trials.scattered_channels(smaller.ports, draws)
        return sorted(designs, key=lambda d: -trials.total_gain(d.q, d.shape.degree, d.points, h))

    if len(designs) > _FINALISTS:
        rough = ranked([dataclasses.replace(d, effort=_ROUGH_EFFORT) for d in designs], _DRAWS[0])
        designs = [dataclasses.replace(d, effort=_FINAL_EFFORT) for d in rough[:_FINALISTS]]
    return ranked([*designs, smaller], _DRAWS[1])[0]
