"""The receiver's choice of rank and MCS, on a sounding that its search has not seen."""

from collections.abc import Sequence

import numpy as np

from sionna_cp.grid import BLOCK, PILOT_SYMBOLS
from sionna_cp.link import wiener
from sionna_cp.link.estimation import Interpolation
from sionna_cp.link.prediction import curves
from sionna_cp.link.prediction.formats import Format
from sionna_cp.link.receiver import lmmse_sinr
from sionna_cp.link.sounding import Sounding
from sionna_cp.scenarios.scenario import TARGET_BLER
from sionna_cp.scenarios.setup import Setup

# A normal estimate overshoots by this many deviations as often as a block may fail.
_DEVIATIONS = 1.28
# Shrinking moves QAM's outer points most, which have about this times the mean energy.
_OUTER_ENERGY = 2


class Chooser:
    """Takes each rank's highest MCS within the target BLER, and the rank that delivers most."""

    def __init__(self, setup: Setup, sounding: Sounding, formats: list[Format]) -> None:
        self._formats = formats
        self._estimates = setup.scenario.estimates
        self._sounding = sounding
        self._pilot_noise = {rank: _pilot_noise(setup, rank) for rank in setup.ranks}

    def __call__(
        self,
        rated: np.ndarray | None,
        asked: dict[int, np.ndarray],
        no: float,
        backoffs_db: Sequence[float],
    ) -> np.ndarray:
        """Return positions in the formats, [batch, backoffs].

        `rated` is [batch or more, 1, rx, 1, ports, reports, subcarriers], or None at a fixed MCS.
        `asked` has each rank's precoders.
        """
        count = min(map(len, asked.values()))
        if rated is None:
            return np.zeros((count, len(backoffs_db)), int)
        shifts = np.round(np.array(backoffs_db) / curves.STEP_DB).astype(int)
        lowered = np.clip(
            np.arange(len(curves.SINRS_DB))[:, None] - shifts, 0, len(curves.SINRS_DB) - 1
        )
        best = np.zeros((count, len(shifts)), int)
        most = np.full((count, len(shifts)), -1.0)
        for rank, w in asked.items():
            sinr, shrinkage = self._sinr(rated[:count], w[:count], no)
            # QPSK is read from signs alone, and so does not mind symbols that shrink.
            qpsk, qam = map(_histogram, (sinr, 1 / (1 / sinr + _OUTER_ENERGY * shrinkage**2)))
            formats = {i: f for i, f in enumerate(self._formats) if f.rank == rank}
            losses = {
                m: (qpsk if m == 2 else qam) @ curves.bit_loss(m)[lowered]
                for m in {f.order for f in formats.values()}
            }
            pick, expected = np.zeros_like(best), np.zeros_like(most)
            for i, f in formats.items():
                success = (1 - f.block_error_rate(losses[f.order])) ** f.num_blocks
                fits = (success >= 1 - TARGET_BLER) | (i == min(formats))
                pick[fits], expected[fits] = i, f.num_bits * success[fits]
            best, most = np.where(expected > most, pick, best), np.maximum(expected, most)
        return best

    def _sinr(self, rated: np.ndarray, w: np.ndarray, no: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the SINRs that the receiver expects after the equaliser, [batch, F, streams].

        With them comes the share by which the symbols shrink. The error of the data's estimate
        adds to its power on each spare antenna, and the equaliser divides by that power.
        """
        h_eff = self._sounding.precoded(rated, w)
        _, count, rx, streams = h_eff.shape
        power = np.maximum(np.mean(np.abs(h_eff) ** 2, axis=(1, 2), keepdims=True), 1e-30)
        if self._estimates:
            # Shrink each stream by what sounding noise adds to its power, and by a safety margin.
            # A precoder that a power limit has scaled down passes less of that noise.
            passed = (
                (np.abs(self._sounding.spread(w)) ** 2).sum(axis=1).mean(axis=-1)[:, None, None]
            )
            noise_share = no * passed / power
            deviation = np.sqrt(np.maximum(2 - noise_share, 0) * noise_share / (rx * count))
            share = np.maximum(1 - noise_share - _DEVIATIONS * deviation, 0.01)
            h_eff, power = h_eff * np.sqrt(share), power * share
        # An error in the data's estimate acts as more noise. It also multiplies the noise itself.
        noise = no * (1 + self._pilot_noise[streams] * (1 + no / power.sum(axis=-1, keepdims=True)))
        sinr = lmmse_sinr(h_eff, noise)
        return sinr, (rx - streams) * self._pilot_noise[streams] * no / (noise[..., 0] * sinr)


def _pilot_noise(setup: Setup, rank: int) -> float:
    """Return the error that noise leaves in the data's estimate of all streams, over `no`."""
    if not setup.scenario.estimates:
        return 0.0
    if setup.scenario.estimator == "wiener":
        return wiener.usual_noise(rank)
    return float(np.delete(Interpolation.of(BLOCK, rank).noise, PILOT_SYMBOLS, 0).mean())


def _histogram(sinr: np.ndarray) -> np.ndarray:
    """Return the share of each slot's elements at each of `curves.SINRS_DB`, [batch, sinrs]."""
    size, values = len(curves.SINRS_DB), sinr.reshape(len(sinr), -1)
    steps = (10 * np.log10(np.maximum(values, 1e-30)) - curves.SINRS_DB[0]) / curves.STEP_DB
    places = (
        np.clip(np.round(steps), 0, size - 1).astype(int) + size * np.arange(len(sinr))[:, None]
    )
    return (
        np.bincount(places.ravel(), minlength=size * len(sinr)).reshape(-1, size) / values.shape[1]
    )
