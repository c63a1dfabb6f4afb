"""Quantises combining weights to an enhanced Type-II report, over one or several intervals."""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.nr.etype2 import COEFFICIENT_LEVELS, POLARISATION_LEVELS, EType2Codebook
from sionna_cp.codebooks.nr.etype2_format import Parts
from sionna_cp.codebooks.nr.subsets import index_of, places_of
from sionna_cp.search import covariance as cov
from sionna_cp.search.method import Task
from sionna_cp.search.nr.combining import CombiningSearch, in_turns, nearest_level, weight_at
from sionna_cp.search.scorer import response


class EType2Search(CombiningSearch):
    """Transforms the weights to delay and Doppler, and keeps the strongest coefficients."""

    rounds = 32
    _codebook: EType2Codebook

    @classmethod
    def serves(cls, task: Task) -> bool:
        return isinstance(task.codebook, EType2Codebook)

    def quantise(
        self, beams: Tensor, targets: Tensor, importance: Tensor, precision: str
    ) -> tuple[Tensor, Tensor]:
        codebook, form = self._codebook, self._codebook.format
        spectra, strongest = self._spectra(targets)
        # The weight of a squared coefficient in each layer, [batch, rank, 1].
        total = ops.reshape(ops.sum(cov.power(spectra), axis=(1, 2, 3)), (-1, form.rank))
        layer_weight = (ops.sum(importance, axis=1) * cov.inverse_or_zero(total))[..., None]

        spectra, i110 = self._at_best_shifts(spectra)
        powers = ops.reshape(cov.power(spectra), (-1, form.rank, *spectra.shape[1:]))
        i15, i16 = self._best_taps(powers, layer_weight)
        parts = Parts(i15, i16, strongest, None, None, None, None, i110)
        x = cov.pick(spectra, ops.reshape(form.taps_of(parts), (-1, form.taps)))
        x = ops.swapaxes(ops.reshape(x, (-1, form.taps, form.shifts, form.rows)), 1, 2)
        parts = form.legal(self._with_coefficients(parts, form.by_layer(x), layer_weight))
        everywhere = ops.arange(form.precoders, dtype="int32")[None]
        return codebook.digits(beams, parts), codebook.weights_on(parts, everywhere, precision)

    def _spectra(self, targets: Tensor) -> tuple[Tensor, Tensor]:
        """Return the coefficients [batch * rank, N4, N3, 2L], and each layer's strongest row.

        A layer's common gain, delay and Doppler shift do not change its precoders. They are chosen
        so that the strongest coefficient is 1, at tap 0 and shift 0.
        """
        form = self._codebook.format
        dfts = (np.fft.fft(np.eye(size)) for size in (form.intervals, form.units))
        kernel = backend.like(np.kron(*dfts), targets)
        spectra = backend.to_complex(*response(ops.transpose(targets, (0, 2, 3, 1)), kernel))
        spectra = ops.swapaxes(ops.reshape(spectra, (-1, form.rows, form.precoders)), 1, 2)
        flat = ops.reshape(spectra, (-1, form.precoders * form.rows))
        peak = ops.argmax(cov.power(flat), axis=-1)
        reference = weight_at(flat, peak)[..., None]
        cell, origin = ops.arange(form.precoders, dtype="int32"), peak[:, None] // form.rows
        shift = (cell // form.units + origin // form.units) % form.intervals
        spectra = cov.pick(spectra, shift * form.units + (cell + origin) % form.units)
        spectra = cov.times(
            spectra * ops.conj(reference), cov.inverse_or_zero(cov.power(reference))
        )
        return (
            ops.reshape(spectra, (-1, form.intervals, form.units, form.rows)),
            ops.reshape(peak % form.rows, (-1, form.rank)),
        )

    def _at_best_shifts(self, spectra: Tensor) -> tuple[Tensor, Tensor]:
        """Choose each layer's second Doppler shift.

        Returns the coefficients of both shifts, [batch * rank, N3, Q * 2L], and i110.
        """
        form = self._codebook.format
        if form.intervals == 1:
            return spectra[:, 0], None
        peaks = ops.sum(ops.square(cov.power(spectra)), axis=-1)
        energy = ops.sqrt(peaks[:, :1] + peaks[:, 1:])
        others = ops.where(places_of(energy[..., 1:]) < form.taps - 1, energy[..., 1:], 0.0)
        i110 = ops.argmax(energy[..., 0] + ops.sum(others, axis=-1), axis=-1)
        second = cov.pick(spectra, i110[:, None] + 1)[:, 0]
        return ops.concatenate([spectra[:, 0], second], -1), ops.reshape(i110, (-1, form.rank))

    def _best_taps(self, powers: Tensor, layer_weight: Tensor) -> tuple[Tensor, Tensor]:
        """Map powers [batch, rank, N3, Q * 2L] to i15 [batch, 1] and i16 [batch, rank]."""
        form = self._codebook.format
        if form.taps == 1:
            zeros = ops.zeros(powers.shape[:2], "int32")
            return zeros[:, :1], zeros
        # Only a few coefficients of a tap are sent, so one strong one beats many weak ones.
        energy = ops.sqrt(ops.sum(ops.square(powers), axis=-1)) * layer_weight
        windows = ops.arange(form.windows, dtype="int32")
        positions = ops.arange(1, form.span, dtype="int32")
        inside = ops.take(energy, form.tap_of(positions, windows[:, None]), axis=2)
        is_chosen = places_of(inside) < form.taps - 1
        i15 = ops.argmax(ops.sum(ops.where(is_chosen, inside, 0.0), axis=(1, 3)), axis=-1)[:, None]
        return i15, index_of(cov.pick(ops.swapaxes(is_chosen, 1, 2), i15)[:, 0], form.taps - 1)

    def _with_coefficients(self, parts: Parts, x: Tensor, layer_weight: Tensor) -> Parts:
        """Quantise the most important coefficients of `x` [batch, rank, cells] into `parts`."""
        form, beams = self._codebook.format, self._codebook.beams
        size, is_strongest = ops.sqrt(cov.power(x)), form.is_strongest(parts.strongest)
        is_kept = places_of(ops.where(is_strongest, np.inf, size)) < form.most_per_layer
        if form.rank > 2:
            value = ops.where(
                is_strongest, np.inf, ops.where(is_kept, size * size * layer_weight, -1.0)
            )
            is_kept = is_kept & form.by_layer(places_of(form.flatten(value)) < form.most)
        side = ops.arange(form.cells, dtype="int32") % form.rows // beams
        is_weaker = side != parts.strongest[..., None] // beams
        i23 = ops.maximum(
            nearest_level(POLARISATION_LEVELS, ops.max(ops.where(is_weaker, size, 0.0), -1)), 1
        )
        level = ops.take(backend.like(POLARISATION_LEVELS, size), i23, axis=0)
        size = ops.where(is_weaker, size / level[..., None], size)
        return parts._replace(
            i23=i23,
            i17=ops.cast(is_kept & (size > float(COEFFICIENT_LEVELS[0]) / 2), "int32"),
            k2=nearest_level(COEFFICIENT_LEVELS, size),
            c=ops.cast(ops.round(16 * in_turns(x)), "int32") % 16,
        )
