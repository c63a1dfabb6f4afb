"""Choosing among shapes, one bit at a time.

Stored results and saved models rely on this choice: no change here may alter what it returns.
"""

import dataclasses
import functools
import itertools

import numpy as np

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS, bits_for
from sionna_cp.codebooks.fields import MAX_FIELD_SIZE, next_prime, smallest_factor
from sionna_cp.codebooks.panel import trials
from sionna_cp.codebooks.panel.shapes import Shape, beams, bent_beams, coordinates

# A shape beyond plain beams may lose this much on a line of sight,
_SIGHT_LOSS_DB = 0.2
# and this much more than the design with one bit less.
_SIGHT_STEP_DB = 0.06
_TRIED_BITS = bits_for(MAX_FIELD_SIZE)
_LISTED_BITS = 20
# Beyond listing, the tree search is reliable on few ports, if the others fix only a few of them.
_TREE_PORTS = 8
_CHANCE_PORTS = 2
_SHAPES = 40
_FINALISTS = 5
_DRAWS = (128, 512)
# Symbols computed to choose the weights of a shape.
_ROUGH_EFFORT, _FINAL_EFFORT, _PLAIN_EFFORT = 1 << 19, 1 << 22, 1 << 26


@dataclasses.dataclass(eq=False)
class Design:
    """A CP code of one shape, in the largest field that fits the bits."""

    #: [3, num_ant]: columns, rows and polarisations.
    ports: np.ndarray
    shape: Shape
    bits: int
    effort: int = _FINAL_EFFORT

    @functools.cached_property
    def q(self) -> int:
        return _field_size(self.shape.degree, self.bits)

    @property
    def sight_loss_db(self) -> float:
        return self.shape.sight_loss_db(self.q)

    @functools.cached_property
    def points(self) -> np.ndarray:
        """The points [num_ant] that spread the codewords most evenly, of those tried."""
        q, patterns, n = self.q, self.shape.patterns, self.ports.shape[1]
        # Of a large code, only the lowest degrees can be listed.
        degree = max(k for k in range(1, self.shape.degree + 1) if q**k <= 1 << 17)
        # Scaling all points leaves the code as it is, so the first pattern needs no weight.
        drawn = trials.scrambled((2048, len(patterns) - 1), q, 5).tolist()
        sums = (weights @ patterns % q for weights in dict.fromkeys((1, *w) for w in drawn))
        usable = (x for x in sums if len(set(x.tolist())) == n)
        best = min(
            itertools.islice(usable, max(8, self.effort // (max(n, 8) * q**degree))),
            key=lambda x: trials.crowding(q, degree, x, 1 + self.ports[2].max()),
            default=np.argsort(np.lexsort(self.ports)),  # These fit the smallest field.
        )
        # A shift leaves the code as it is too. This one keeps zero out of the points.
        unused = max(set(range(q)) - set(best.tolist()))
        return np.asarray((best - unused) % q)


def design_for(n1: int, n2: int, polarizations: int, bits: int) -> Design:
    """Return the code of at most `bits` for a panel, or say what budget would fit."""
    panel = (
        check_int("n1", n1, 1),
        check_int("n2", n2, 1),
        check_int("polarizations", polarizations, 1, 2),
    )
    n = check_int(
        "the panel's ports, n1 x n2 x polarizations,", n1 * n2 * polarizations, 2, MAX_ANTENNAS
    )
    low, high = bits_for(next_prime(n)), max(_LISTED_BITS, 8 * (n - 1) if n <= _TREE_PORTS else 0)
    bits = check_int("bits", bits, -(2**63))
    if not low <= bits <= high:
        reason = (
            "Each port needs a point of its own in the field. For fewer bits, use DFT beams."
            if bits < low
            else "A larger code for this panel cannot be searched well. For more, give k instead."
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
    limit = min(_SIGHT_LOSS_DB, smaller.sight_loss_db + _SIGHT_STEP_DB)
    higher = [
        Design(ports, beams(ports, k), bits)
        for k in range(2, min(n, bits))
        if _field_size(k, bits) > n
    ]
    if bits <= _TRIED_BITS:
        bent = [Design(ports, shape, bits) for shape in _bent_beams(panel)]
        allowed = [design for design in higher + bent if design.sight_loss_db <= limit]
        richest = sorted(allowed, key=lambda design: -design.sight_loss_db)[:_SHAPES]
        return (
            _best_in_trials([Design(ports, plain.shape, bits), *richest], smaller)
            if richest
            else plain
        )
    # Larger codes take too long to try. Higher degrees follow more, and are searched better.
    for design in reversed(higher):
        if bits > _LISTED_BITS and n - 1 - design.shape.degree > _CHANCE_PORTS:
            break
        added, loss = design.shape.dimension - smaller.shape.dimension, design.sight_loss_db
        if (added > 0 and loss <= limit) or (added == 0 and loss < smaller.sight_loss_db):
            return design
    return smaller


@functools.lru_cache(maxsize=4)
def _bent_beams(panel: tuple[int, int, int]) -> list[Shape]:
    return bent_beams(coordinates(*panel))


@functools.cache
def _field_size(degree: int, bits: int) -> int:
    """Return the largest prime whose code of `degree` fits in `bits`, or 0."""
    sizes = range(min(MAX_FIELD_SIZE, 2 ** -(-bits // degree)), 1, -1)
    return next((q for q in sizes if q**degree <= 2**bits and smallest_factor(q) == q), 0)


def _best_in_trials(designs: list[Design], smaller: Design) -> Design:
    def ranked(designs: list[Design], draws: int) -> list[Design]:
        h = trials.scattered_channels(smaller.ports, draws)
        return sorted(designs, key=lambda d: -trials.total_gain(d.q, d.shape.degree, d.points, h))

    if len(designs) > _FINALISTS:
        rough = ranked([dataclasses.replace(d, effort=_ROUGH_EFFORT) for d in designs], _DRAWS[0])
        designs = [dataclasses.replace(d, effort=_FINAL_EFFORT) for d in rough[:_FINALISTS]]
    return ranked([*designs, smaller], _DRAWS[1])[0]
