"""Channels with Jakes's Doppler spectrum: the flat models and the tapped delay lines (TDL).

Fading is drawn only at the time instants that a study needs. White Gaussian samples are multiplied
by the Cholesky factor of the autocorrelation matrix J0(2 pi f_D (t_i - t_j)), where f_D is the
maximum Doppler shift.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.special

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops, randomness, tr38901
from sionna_cp.backend.randomness import Purpose
from sionna_cp.channels.built_in import BuiltIn, row_for_each_draw
from sionna_cp.channels.flat import FlatChannel
from sionna_cp.environment import channel_table
from sionna_cp.grid import SYMBOLS
from sionna_cp.scenarios.channel_config import FlatModel, Motion, TDLModel

_MAX_CORRELATIONS = 1 << 25
#: The correlations (alpha, beta, gamma) between the outermost elements of a side of the panel,
#: between the outermost receive antennas, and between the polarisations.
_CORRELATIONS = {"low": (0.0, 0.0, 0.0), "xp-medium": (0.3, 0.6, 0.2), "xp-high": (0.9, 0.9, 0.3)}
# The steering angle of the first cluster completes one cycle in this time, and the second's two.
_STEERING_PERIOD_SECONDS = 5.0


def _jakes_mixing(motion: Motion, instants: np.ndarray) -> np.ndarray:
    """Return the Cholesky factor of Jakes's autocorrelation, [waits, instants - 1, instants].

    The first row is left out, as the first instant is simply the first white sample.
    """
    waits, count = instants.shape
    if instants.size * count > _MAX_CORRELATIONS:
        raise ValueError(
            f"Each draw needs {count} time instants at {waits} report ages, which is too many for "
            "this channel. Lower report_history, report_period or harq."
        )
    lags = instants[:, :, None] - instants[:, None]
    angles = 2 * math.pi * motion.doppler_hz * lags / motion.symbol_rate
    # With slow fading the matrix is nearly singular, so it needs diagonal loading.
    cholesky = np.linalg.cholesky(scipy.special.j0(angles) + 1e-12 * np.eye(count))
    return cholesky[:, 1:].astype(np.complex64)


def _fading(size: Tensor, key: Tensor, mixing: Tensor, each: Sequence[int]) -> Tensor:
    """Return complex Gaussian fading [instants, size, *each] with Jakes's correlation in time."""
    (waits, _, count), shape = mixing.shape, [size, *each]
    now = randomness.gaussian(key, Purpose.FADING, shape)[None]
    if count == 1:
        return now
    parts = [now, randomness.gaussian(key, Purpose.AGEING, shape)[None]]
    if count > 2:
        parts.append(randomness.gaussian(key, Purpose.EARLIER_FADING, [count - 2, *shape]))
    white = ops.concatenate(parts, 0)
    if waits > 1:
        others = ops.einsum("bij,jb...->ib...", row_for_each_draw(mixing, size, key), white)
    else:
        others = ops.tensordot(mixing[0], white, 1)
    return ops.concatenate([now, others], 0)


def _phasors(angles: Tensor) -> Tensor:
    return backend.to_complex(ops.cos(angles), ops.sin(angles))


class Flat(BuiltIn[FlatModel]):
    """Rayleigh, Rician and narrowband CDL channels, constant over the band and within a slot.

    The line-of-sight component does not change over time.
    """

    def tables(self, motion: Motion, instants: np.ndarray) -> Any:
        return _jakes_mixing(motion, instants)

    def draw(self, size: Tensor, key: Tensor, tables: Any) -> Tensor:
        model, flat = self._model, self._flat_channel()
        receive, spread, transmit, sight = (
            backend.as_tensor(x, "complex64")
            for x in (flat.receive, flat.spread, flat.transmit, flat.sight)
        )
        if model.sector_deg:
            azimuths = randomness.azimuths(key, size, model.sector_deg)
            transmit = _rotated(transmit, flat.transmit_deg, azimuths, model.rows)
            sight = _rotated(sight, flat.sight_deg, azimuths, model.rows)
        fading = _fading(size, key, tables, flat.spread.shape)
        direct = randomness.phasors(key, Purpose.SIGHT, [size, 1, 1]) * sight
        h = receive @ (spread * fading) @ transmit + direct
        return ops.transpose(h, (1, 2, 3, 0))[..., None]

    def _flat_channel(self) -> FlatChannel:
        model, antennas = self._model, (self._config.rx, self._config.ports)
        if model.name == "rayleigh":
            correlations = model.tx_correlation, model.rx_correlation
            return FlatChannel.rayleigh(*antennas, *correlations, tx_rows=model.rows)
        if model.name == "rician":
            return FlatChannel.rician(*antennas, model.k_factor_db, tx_rows=model.rows)
        return FlatChannel.narrowband_cdl(*antennas, model.name.split("-")[1], tx_rows=model.rows)


def _rotated(waves: Tensor, degrees: np.ndarray | None, azimuths: Tensor, rows: int) -> Tensor:
    """Map plane waves [count, ports] to [batch, count, ports], for panels rotated by `azimuths`."""
    if degrees is None:
        return waves
    angles = backend.like(np.radians(degrees)[:, None], azimuths)
    shift = ops.sin(angles - azimuths[:, None, None]) - ops.sin(angles)
    columns = backend.like(np.arange(waves.shape[-1]) // rows, azimuths)
    return waves * _phasors(math.pi * shift * columns)


class TDL(BuiltIn[TDLModel]):
    """The tapped delay lines of TS 38.101-4, B.2, with antenna correlation and beam steering."""

    def tables(self, motion: Motion, instants: np.ndarray) -> Any:
        seconds = instants // SYMBOLS * motion.slot_seconds
        speeds = np.arange(1, self._model.steered_clusters + 1)[:, None]
        turns = seconds[..., None, None] / _STEERING_PERIOD_SECONDS * speeds
        return _jakes_mixing(motion, instants), turns.astype(np.float32)

    def draw(self, size: Tensor, key: Tensor, tables: Any) -> Tensor:
        model, config, (mixing, turns) = self._model, self._config, tables
        table = channel_table(model.name.upper())
        powers, clusters = 10 ** (np.array(table["powers"]) / 10), model.steered_clusters or 1
        receive, transmit = self._covariance_roots()
        shape = (clusters, len(powers), receive.shape[-1], len(transmit))
        fading = ops.transpose(_fading(size, key, mixing, shape), (1, 0, 2, 3, 4, 5))
        # The result is [size, instants, clusters, taps, rx, polarisations, elements]. Its last two
        # axes are then merged into ports.
        taps = ops.einsum("rpk,bicdkn->bicdrpn", receive, ops.tensordot(fading, transmit.T, 1))
        if model.steered_clusters:
            taps = taps * self._steering(size, key, turns)[:, :, :, None, None, None]
        shape = (mixing.shape[2], len(powers), config.rx, config.ports)
        taps = ops.reshape(ops.sum(taps, 2), (-1, *shape))
        amplitudes = np.sqrt(powers / powers.sum() / clusters).astype(np.complex64)
        a = ops.transpose(taps, (0, 3, 4, 2, 1))[:, None, :, None]
        a = a * backend.like(amplitudes[:, None], a)
        delays = backend.as_tensor(1e-9 * np.array(table["delays"], np.float32), "float32")
        tau = ops.ones((size, 1, 1, 1), "float32") * delays
        return tr38901.on_grid(a, tau, model.spacing_khz, config.subcarriers)[:, 0, :, 0]

    def _covariance_roots(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the receive and transmit square roots of the spatial covariance.

        They are [rx, polarisations, k] and [elements, elements], for k white inputs at the
        receiver.
        """
        panel, rx = self._model.panel, self._config.rx
        alpha, beta, gamma = _CORRELATIONS[self._model.antenna_correlation]
        pairs, same = _linear_correlation(beta, math.ceil(rx / 2)), np.eye(panel.polarizations)
        covariance = np.kron(np.kron(np.eye(2), pairs), same)
        covariance += gamma * np.kron(np.kron(np.diag([-1, 1]), pairs), 1 - same)
        # With an odd number of antennas, the last cross-polarised pair lacks one.
        receive = _matrix_sqrt(covariance).reshape(-1, panel.polarizations, len(covariance))[:rx]
        return receive, _matrix_sqrt(
            np.kron(
                _linear_correlation(alpha, panel.columns), _linear_correlation(alpha, panel.rows)
            )
        )

    def _steering(self, size: Tensor, key: Tensor, drift: Tensor) -> Tensor:
        """Return the steering phasors [size, instants, clusters, elements].

        The horizontal and vertical sides of the panel have independent random angles.
        """
        sides = np.array([self._model.panel.columns, self._model.panel.rows])
        turns = randomness.uniform(key, Purpose.AZIMUTH, [size, 1, self._model.steered_clusters, 2])
        turns = turns + row_for_each_draw(drift, size, key)
        positions = np.indices(tuple(sides)).reshape(2, -1) / np.maximum(sides[:, None] - 1, 1)
        return _phasors(ops.tensordot(turns, (6 * np.pi * positions).astype(np.float32), 1))


def _linear_correlation(ends: float, count: int) -> np.ndarray:
    """Return the correlation matrix of a linear array whose end elements correlate by `ends`."""
    positions = np.linspace(0, 1, count)
    return np.asarray(ends ** (positions[:, None] - positions) ** 2)


def _matrix_sqrt(covariance: np.ndarray) -> np.ndarray:
    """Return the symmetric square root, which exists even if the covariance is singular."""
    powers, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(powers.clip(0)) @ vectors.T, np.complex64)
