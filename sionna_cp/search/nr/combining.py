"""The search that Type-II and enhanced Type-II share.

It tries a few sets of beams. For each set, it alternates between quantising the combining weights
and taking a gradient step towards a higher score. Part of each quantisation error is fed back into
the next target.
"""

import abc

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.nr.combining import CombiningCodebook
from sionna_cp.codebooks.nr.panels import OVERSAMPLING
from sionna_cp.codebooks.nr.subsets import index_of, places_of, tally
from sionna_cp.codebooks.nr.type1 import Type1Codebook
from sionna_cp.search import covariance as cov
from sionna_cp.search import subspace
from sionna_cp.search.ascent import ascend, ascent_direction, unit_columns
from sionna_cp.search.method import Method, Task, uncertified
from sionna_cp.search.methods.listing import Listing
from sionna_cp.search.scorer import gains, score
from sionna_cp.search.tile import Tile

# The steps of subspace iteration, and those of gradient ascent on the chosen beams.
_EIGEN_STEPS, _ASCENT_STEPS = 8, 6
# The sets of beams tried besides Type-I's. The one with the most energy need not quantise best.
_ROTATIONS = 4
# The first and the last step size along the gradient, for one layer and for several.
_STEPS = {False: (1.0, 0.2), True: (0.25, 0.05)}


class CombiningSearch(Method):
    """Quantises the eigenvectors, refines the result iteratively, and keeps the best report seen.

    The best report has the largest gain or, with several layers, the largest rate.
    """

    compiles_slowly = True
    #: The number of times that the weights are quantised.
    rounds: int
    #: The fraction of the quantisation error that is added to the next target, for one layer and
    #: for several. Without it, a small step would be quantised back to the same report.
    error_feedback = (0.85, 0.85)

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert isinstance(task.codebook, CombiningCodebook)
        self._codebook = task.codebook
        if task.options.exact:
            raise ValueError(
                f"exact must be False for {task.codebook!r}, which has no exact search."
            )
        type1 = Type1Codebook(task.codebook.n1, task.codebook.n2, task.codebook.rank)
        self._type1 = Listing(task._replace(codebook=type1))
        self.channels = min(16, self._type1.channels)

    @abc.abstractmethod
    def quantise(
        self, beams: Tensor, targets: Tensor, importance: Tensor, precision: str
    ) -> tuple[Tensor, Tensor]:
        """Quantise `targets`, and return the PMIs [batch, num_subbands, num_digits] and weights.

        `beams` [batch, 3] holds q1, q2 and i12. Targets and weights are
        [batch, num_subbands, rank, 2L], at any scale. `importance` [batch, num_subbands, rank]
        weights the quantisation error of each target.
        """

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        codebook, (batch, subbands) = self._codebook, tile.noise.shape
        beams, starts = self._starts(tile, precision)
        tries, beams = beams.shape[1], ops.reshape(beams, (-1, 3))
        chosen = codebook.chosen_beams(beams, precision)
        beam_domain = _in_beams(tile.subsampled().repeated(tries), chosen)
        given = subspace.onto(ops.reshape(starts, (-1, *starts.shape[2:])), ops.conj(chosen))
        given = ops.swapaxes(subspace.unit(given), 2, 3)
        # Type-I's codeword skips the ascent, so that its own quantisation is a final candidate.
        is_type1 = ops.arange(batch * tries, dtype="int32")[:, None, None, None] % tries == 0
        targets = ops.where(
            is_type1, given, ascend(beam_domain, given, unit_columns, _ASCENT_STEPS)
        )
        first, best = self._best_weights(beam_domain, beams, ops.swapaxes(targets, 2, 3), precision)
        first, best = (ops.reshape(x, (batch, tries, subbands, -1)) for x in (first, best))
        finalists = ops.concatenate([first[:, :1], best], axis=1)
        scores = score(tile, codebook.compute(ops.swapaxes(finalists, 1, 2), precision))
        return uncertified(cov.pick(finalists, ops.argmax(ops.sum(scores, 1), -1)[:, None])[:, 0])

    def _starts(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        """Return the sets of beams to try, and the precoder from which each starts.

        The sets are q1, q2 and i12, [batch, tries, 3], and the precoders are
        [batch, tries, subbands, rank, n]. The first is Type-I's choice. The others start from the
        wideband eigenvectors, because those of different subbands have unrelated phases and may
        swap their order.
        """
        codebook = self._codebook
        both = ops.concatenate([tile.covariance, ops.sum(tile.covariance, 1, keepdims=True)], 1)
        both = subspace.iterate(both, subspace.start(both, codebook.rank), _EIGEN_STEPS)
        vectors, wide = both[:, :-1], both[:, -1:] + 0 * both[:, :-1]
        pmi = self._type1.best(tile, precision)
        type1 = ops.swapaxes(self._type1.task.codebook.compute(pmi, precision), -1, -2)

        energy = self._energy(cov.times(vectors, ops.sqrt(_importance(tile, vectors))[..., None]))
        captured = ops.sum(ops.where(places_of(energy) < codebook.beams, energy, 0.0), axis=-1)
        # If the beams span all ports, every rotation captures the same energy. The tie goes to the
        # one with the strongest single beam, which is the easiest to quantise.
        captured = captured + 1e-3 * ops.max(energy, axis=-1)
        others = ops.cast(ops.argsort(places_of(captured), axis=-1)[:, :_ROTATIONS], "int32")
        rows = codebook.beam_radices[1]
        own = pmi[:, 0, :1] % OVERSAMPLING * rows + pmi[:, 0, 1:2] % rows
        energies = [cov.pick(self._energy(type1) + 0.1 * energy, own), cov.pick(energy, others)]
        i12 = index_of(places_of(ops.concatenate(energies, 1)) < codebook.beams, codebook.beams)
        rotation = ops.concatenate([own, others], axis=1)
        starts = [type1, *[wide] * others.shape[1]]
        return ops.stack([rotation // rows, rotation % rows, i12], axis=-1), ops.stack(starts, 1)

    def _energy(self, layers: Tensor) -> Tensor:
        """Return each beam's share of the energy of `layers` [batch, num_subbands, rank, n].

        The result is [batch, rotations, beams].
        """
        table = self._codebook.beam_table
        halves = ops.reshape(layers, (layers.shape[0], 1, -1, table.shape[2]))
        every_beam = backend.like(table.reshape(-1, table.shape[2]), layers)
        energy = ops.reshape(
            gains(cov.covariance_of(ops.conj(halves)), every_beam), (-1, *table.shape[:2])
        )
        return energy * cov.inverse_or_zero(ops.sum(energy, axis=-1, keepdims=True))

    def _best_weights(
        self, tile: Tile, beams: Tensor, targets: Tensor, precision: str
    ) -> tuple[Tensor, Tensor]:
        """Refine the weights of these beams, and return the first PMIs and the best PMIs seen."""
        codebook, importance = self._codebook, _importance(tile, targets)
        sizes = backend.like(np.geomspace(*_STEPS[codebook.rank > 1], self.rounds), importance)

        def improve(step: Tensor, carried: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
            targets, first, best, top = carried
            pmi, weights = self.quantise(beams, targets, importance, precision)
            z = ops.swapaxes(subspace.unit(weights), 2, 3)
            scores = score(tile, z[:, :, None])
            # If two reports have the same wideband digits, each subband can take the better one.
            shared = ops.equal(pmi, best)[:, :1, : codebook.num_wideband_digits]
            gained = scores - top
            wins = ops.where(ops.all(shared, -1, True), gained, ops.sum(gained, 1, True)) > 0
            better = z + cov.times(ascent_direction(tile, z), ops.take(sizes, step, axis=0))
            better = subspace.unit(ops.swapaxes(better, 2, 3))
            # Only a target's direction matters on a subband, so it is scaled to fit the weights.
            better = better * ops.sum(ops.conj(better) * weights, axis=-1, keepdims=True)
            error = _at_scale_of(weights, targets) - weights
            return (
                better + self.error_feedback[codebook.rank > 1] * error,
                ops.where(step == 0, pmi, first),
                ops.where(wins, pmi, best),
                ops.where(wins, scores, top),
            )

        zeros = ops.zeros((*tile.noise.shape, codebook.num_digits), "int32")
        start = targets, zeros, zeros, ops.zeros_like(tile.noise[..., None]) - 1
        return ops.fori_loop(0, self.rounds, improve, start)[1:3]


def _at_scale_of(weights: Tensor, targets: Tensor) -> Tensor:
    """Scale each layer of `targets` so that its difference from `weights` is orthogonal to them."""
    fit = ops.sum(ops.conj(targets) * weights, axis=(1, 3), keepdims=True)
    size = ops.sum(cov.power(weights), axis=(1, 3), keepdims=True)
    return cov.times(targets * fit, size * cov.inverse_or_zero(cov.power(fit)))


def _importance(tile: Tile, layers: Tensor) -> Tensor:
    """Return the weight [batch, num_subbands, rank] of each layer's quantisation error.

    `layers` [batch, num_subbands, rank, n] have unit norm. The weight is proportional to the score
    that a small relative loss of the layer's gain would cost.
    """
    gain = cov.gain_of(tile.covariance[:, :, None], layers)
    if layers.shape[2] == 1:
        return gain
    return gain / (gain + (tile.noise * tile.elements)[..., None]) * tile.elements[:, None]


def _in_beams(tile: Tile, beams: Tensor) -> Tile:
    """Transform the channels to the beam domain of `beams` [batch, L, n / 2]."""
    half = ops.swapaxes(ops.conj(subspace.onto(tile.covariance, beams)), -1, -2)
    return tile._replace(
        h=subspace.onto(tile.h, beams), rows=None, covariance=subspace.onto(half, beams)
    )


def weight_at(weights: Tensor, index: Tensor) -> Tensor:
    """Return the entries [..., 1] of `weights` [..., size] at `index`, which broadcasts."""
    here = ops.arange(weights.shape[-1], dtype="int32") == index[..., None]
    return ops.sum(ops.where(here, weights, 0 * weights), axis=-1, keepdims=True)


def nearest_level(levels: np.ndarray, amplitudes: Tensor) -> Tensor:
    """Return the index of the level nearest to each amplitude. `levels` must be ascending."""
    return tally(amplitudes[..., None] > backend.like((levels[1:] + levels[:-1]) / 2, amplitudes))


def in_turns(z: Tensor) -> Tensor:
    """Return the phases of `z` in units of 2 pi."""
    return ops.arctan2(ops.imag(z), ops.real(z)) / (2 * np.pi)
