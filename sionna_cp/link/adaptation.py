"""Link adaptation: the receiver's choice of rank and modulation and coding scheme (MCS).

The choice is made on a second CSI-RS with independent noise, because a precoder looks too good on
the estimates that it was fitted to. The SINRs after the equaliser give the mean mutual information
per coded bit, and from that the BLER of each MCS.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sionna_cp.grid import BLOCK, PILOT_SYMBOLS
from sionna_cp.link import wiener
from sionna_cp.link.abstraction import curves
from sionna_cp.link.estimation import Interpolation
from sionna_cp.link.ideal import lmmse_sinr
from sionna_cp.scenarios.link_config import JudgeConfig
from sionna_cp.scenarios.scenario import TARGET_BLER

# The 90% quantile of the normal distribution, which matches the target BLER of 10%.
_MARGIN_DEVIATIONS = 1.28
# An amplitude bias moves QAM's outer points most. They have about this times the mean energy.
_OUTER_ENERGY = 2


class Rating(NamedTuple):
    """The input to the CQI: the precoders that the receivers report, on the CSI-RS subcarriers.

    With prediction, the axis `sounded` lists those subcarriers for each predicted instant.
    """

    #: The effective channels as the receivers know them, [draws, sounded, rx, streams].
    h_eff: np.ndarray
    #: The precoders, [draws, ports, streams, sounded].
    w: np.ndarray
    #: The variance of the noise on the channel's estimates, or 0 for perfect or predicted CSI.
    csi_no: float


class Chooser:
    """Finds each rank's highest MCS within the target BLER, and picks the highest throughput."""

    def __init__(self, config: JudgeConfig) -> None:
        self._formats, estimator = config.formats, config.grid.estimator
        self._pilot_noise = {rank: _pilot_noise(estimator, rank) for rank in config.ranks}

    def __call__(
        self, ratings: dict[int, Rating], no: float, backoffs_db: Sequence[float]
    ) -> np.ndarray:
        """Map each rank's `Rating` to indices into the transport formats, [batch, backoffs]."""
        count = len(ratings[1].w)
        shifts = np.round(np.array(backoffs_db) / curves.STEP_DB).astype(int)
        lowered = np.clip(
            np.arange(len(curves.SINRS_DB))[:, None] - shifts, 0, len(curves.SINRS_DB) - 1
        )
        best = np.zeros((count, len(shifts)), int)
        best_bits = np.full((count, len(shifts)), -1.0)
        for rank, rating in ratings.items():
            sinr, shrinkage = self._sinr(rating, no)
            # QPSK decisions depend only on signs, so an amplitude bias does not affect them.
            qpsk, qam = map(_histogram, (sinr, 1 / (1 / sinr + _OUTER_ENERGY * shrinkage**2)))
            formats = {i: f for i, f in enumerate(self._formats) if f.rank == rank}
            losses = {
                m: (qpsk if m == 2 else qam) @ curves.bit_loss(m)[lowered]
                for m in {f.order for f in formats.values()}
            }
            pick, expected = np.zeros_like(best), np.zeros_like(best_bits)
            for i, f in formats.items():
                success = (1 - curves.code_block_error_rate(f, losses[f.order])) ** f.num_blocks
                fits = (success >= 1 - TARGET_BLER) | (i == min(formats))
                pick[fits], expected[fits] = i, f.num_bits * success[fits]
            best, best_bits = (
                np.where(expected > best_bits, pick, best),
                np.maximum(expected, best_bits),
            )
        return best

    def _sinr(self, rating: Rating, no: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the expected SINRs after the equaliser, and the shrinkage of the symbols.

        Both are [batch, F, streams]. The shrinkage is a relative amplitude bias. On each receive
        antenna beyond the number of streams, the estimation error adds to the power of the
        estimated channel, and the equaliser divides by that power.
        """
        h_eff, w, csi_no = rating
        _, count, rx, streams = h_eff.shape
        power = np.maximum(np.mean(np.abs(h_eff) ** 2, axis=(1, 2), keepdims=True), 1e-30)
        if csi_no:
            # Subtract the CSI-RS noise and a safety margin from each stream's measured power. A
            # precoder that a power limit has scaled down passes less of that noise.
            precoder_power = (np.abs(w) ** 2).sum(axis=1).mean(axis=-1)[:, None, None]
            noise_share = csi_no * precoder_power / power
            deviation = np.sqrt(np.maximum(2 - noise_share, 0) * noise_share / (rx * count))
            share = np.maximum(1 - noise_share - _MARGIN_DEVIATIONS * deviation, 0.01)
            h_eff, power = h_eff * np.sqrt(share), power * share
        # The channel estimation error acts as more noise, and also multiplies the noise itself.
        noise = no * (1 + self._pilot_noise[streams] * (1 + no / power.sum(axis=-1, keepdims=True)))
        sinr = lmmse_sinr(h_eff, noise)
        return sinr, (rx - streams) * self._pilot_noise[streams] * no / (noise[..., 0] * sinr)


def _pilot_noise(estimator: str | None, rank: int) -> float:
    """Return the channel estimation error due to noise, summed over streams and divided by `no`."""
    if estimator is None:
        return 0.0
    if estimator == "wiener":
        return wiener.typical_noise_error(rank)
    return float(np.delete(Interpolation.of(BLOCK, rank).noise, PILOT_SYMBOLS, 0).mean())


def _histogram(sinr: np.ndarray) -> np.ndarray:
    """Return each slot's normalised histogram of SINRs over `curves.SINRS_DB`, [batch, sinrs]."""
    size, values = len(curves.SINRS_DB), sinr.reshape(len(sinr), -1)
    steps = (10 * np.log10(np.maximum(values, 1e-30)) - curves.SINRS_DB[0]) / curves.STEP_DB
    bins = np.clip(np.round(steps), 0, size - 1).astype(int) + size * np.arange(len(sinr))[:, None]
    return np.bincount(bins.ravel(), minlength=size * len(sinr)).reshape(-1, size) / values.shape[1]
