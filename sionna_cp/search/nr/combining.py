"""What both searches do: find the beams, and then round their weights again and again."""

import abc

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.nr.combining import CombiningCodebook
from sionna_cp.codebooks.nr.subsets import index_of, places_of, tally
from sionna_cp.search import covariance as cov
from sionna_cp.search import lmmse
from sionna_cp.search.method import Method, Task, Tile, channels_per_tile, none_proved
from sionna_cp.search.nr import subspace
from sionna_cp.search.scorer import gains

# Steps towards the eigenvectors: roughly on all ports, and then closely on the chosen beams.
_ROUGH_STEPS, _FINE_STEPS = 3, 16
# The sets of beams that are tried. The one that holds most need not round best.
_ROTATIONS = 2


class CombiningSearch(Method):
    """Rounds the eigenvectors, turns the result towards a better one, and keeps the best met.

    That is the report of the largest gain, or with several layers, of the largest rate.
    """

    #: How often the weights are rounded.
    rounds: int

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert isinstance(task.codebook, CombiningCodebook)
        self._codebook = task.codebook
        if task.options.exact:
            raise ValueError(
                f"exact must be False for {task.codebook!r}, which has no exact search."
            )
        self.channels = min(64, channels_per_tile(task.input_floats))

    @abc.abstractmethod
    def round(
        self, beams: Tensor, targets: Tensor, worth: Tensor, precision: str
    ) -> tuple[Tensor, Tensor]:
        """Return PMIs [batch, num_subbands, num_digits] near `targets`, and their weights.

        `beams` [batch, 3] holds q1, q2 and i12. Targets and weights are [batch, num_subbands, rank,
        2L], at any scale. `worth` [batch, num_subbands, rank] says how much each target matters.
        """

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        rank, noise = self._codebook.rank, tile.noise * tile.elements
        vectors = subspace.iterate(
            tile.covariance, subspace.start(tile.covariance, rank), _ROUGH_STEPS
        )
        worth = cov.gain_of(tile.covariance[:, :, None], vectors)
        if rank > 1:
            worth = worth / (worth + noise[..., None]) * tile.elements[:, None]
        beams = self._best_beams(vectors, worth)
        tries = (
            ops.repeat(x, _ROTATIONS, axis=0) for x in (tile.covariance, vectors, worth, noise)
        )
        pmi, scores = self._best_weights(beams, *tries, elements=tile.elements, precision=precision)
        best = ops.argmax(ops.reshape(scores, (-1, _ROTATIONS)), axis=-1)[:, None]
        return none_proved(cov.pick(ops.reshape(pmi, (-1, _ROTATIONS, *pmi.shape[1:])), best)[:, 0])

    def _best_weights(
        self, beams: Tensor, *channels: Tensor, elements: Tensor, precision: str
    ) -> tuple[Tensor, Tensor]:
        """Return the best PMIs met with these beams, and their scores [batch]."""
        covariance, vectors, worth, noise = channels
        chosen = self._codebook.chosen_beams(beams, precision)
        half = subspace.onto(covariance, chosen)
        covariance = subspace.onto(ops.swapaxes(ops.conj(half), -1, -2), chosen)
        targets = subspace.iterate(
            covariance, subspace.onto(vectors, ops.conj(chosen)), _FINE_STEPS
        )

        # An eigenvector's phase is free on each subband. The strongest weight's fixes it.
        strongest = ops.argmax(ops.sum(cov.power(targets) * worth[..., None], axis=1), axis=-1)
        targets = targets * ops.conj(cov.phases_of(weight_at(targets, strongest[:, None])))

        def improve(_: Tensor, carried: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
            targets, best, top = carried
            pmi, weights = self.round(beams, targets, worth, precision)
            score, better = _assess(covariance, subspace.unit(weights), noise, elements)
            # Only its direction counts on a subband, so a target takes the size that is easiest.
            targets = better * ops.sum(ops.conj(better) * weights, axis=-1, keepdims=True)
            best = ops.where((score > top)[:, None, None], pmi, best)
            return targets, best, ops.maximum(score, top)

        none = ops.zeros((*noise.shape, self._codebook.num_digits), "int32")
        start = targets, none, ops.zeros_like(noise[:, 0]) - 1
        _, best, top = ops.fori_loop(0, self.rounds, improve, start)
        return best, top

    def _best_beams(self, vectors: Tensor, worth: Tensor) -> Tensor:
        """Return q1, q2 and i12 [batch * tries, 3] of the beams that hold most of the `vectors`."""
        codebook, table = self._codebook, self._codebook.beam_table
        halves = ops.reshape(
            cov.times(vectors, ops.sqrt(worth)[..., None]), (worth.shape[0], -1, table.shape[2])
        )
        every_beam = backend.like(table.reshape(-1, table.shape[2]), vectors)
        energy = gains(cov.covariance_of(ops.conj(halves))[:, None], every_beam)
        energy = ops.reshape(energy, (-1, *table.shape[:2]))
        is_chosen = places_of(energy) < codebook.beams
        held = ops.sum(ops.where(is_chosen, energy, 0.0), axis=-1)
        # Where the beams span all ports, every rotation holds the same. The most uneven is easiest.
        held = held + 1e-3 * ops.max(energy, axis=-1)
        rotation = ops.cast(ops.argsort(places_of(held), axis=-1)[:, :_ROTATIONS], "int32")
        i12 = index_of(cov.pick(is_chosen, rotation), codebook.beams)
        rows = codebook.beam_radices[1]
        return ops.reshape(ops.stack([rotation // rows, rotation % rows, i12], axis=-1), (-1, 3))


def _assess(
    covariance: Tensor, z: Tensor, noise: Tensor, elements: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the score [batch] of unit weights `z`, and the unit weights that it rises towards."""
    pulls = cov.apply(covariance[:, :, None], z)
    gram = ops.transpose(
        ops.sum(ops.conj(z)[..., None, :] * pulls[:, :, None], axis=-1), (2, 3, 0, 1)
    )
    if z.shape[2] == 1:
        return ops.sum(ops.real(gram[0, 0]), axis=-1), subspace.unit(pulls)
    real, imag = lmmse.errors(ops.real(gram) / noise, ops.imag(gram) / noise)
    mixing = ops.transpose(backend.to_complex(real, imag), (2, 3, 0, 1))
    filters = ops.sum(pulls[..., None, :] * mixing[..., None], axis=2)
    return ops.sum(lmmse.rate_from_errors(real) * elements, axis=-1), subspace.unit(filters)


def weight_at(weights: Tensor, place: Tensor) -> Tensor:
    """Map [..., size] and places that broadcast to [...] to the entries there, [..., 1]."""
    here = ops.arange(weights.shape[-1], dtype="int32") == place[..., None]
    return ops.sum(ops.where(here, weights, 0 * weights), axis=-1, keepdims=True)


def nearest_level(levels: np.ndarray, amplitudes: Tensor) -> Tensor:
    """Return the index of the nearest of the rising `levels`."""
    return tally(amplitudes[..., None] > backend.like((levels[1:] + levels[:-1]) / 2, amplitudes))


def in_turns(z: Tensor) -> Tensor:
    """Return the phases of `z`, where 1 is a whole turn."""
    return ops.arctan2(ops.imag(z), ops.real(z)) / (2 * np.pi)
