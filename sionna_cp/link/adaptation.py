"""Link adaptation: the choice of a rank and of a modulation and coding scheme (MCS).

The choice is made on a second CSI-RS with independent noise, because a precoder looks too good on
the estimates that it was fitted to. The SINRs after the equaliser give the mean mutual information
per coded bit, and from that the BLER of each MCS.
"""

import functools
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
# Where candidates reach the same MCS, this much of the Shannon rate favours the higher SINR.
_TIE_BREAKER = 1e-3


class Rating(NamedTuple):
    """The input to the CQI: the precoders that the receivers report, on the CSI-RS subcarriers.

    With prediction, the axis `sounded` lists those subcarriers for each predicted instant.
    """

    #: The effective channels as the receivers know them, [draws, sounded, rx, streams].
    h_eff: np.ndarray
    #: The transmit power of each stream, [draws, streams].
    power: np.ndarray
    #: The variance of the noise on the channel's estimates, or 0 for perfect or predicted CSI.
    csi_no: float


class Chooser:
    """Finds each rank's highest MCS within the target BLER, and picks the highest throughput."""

    def __init__(self, config: JudgeConfig) -> None:
        self._formats, self._rx = config.formats, config.grid.rx
        self._pilot_noise = functools.partial(_pilot_noise, config.grid.estimator)
        #: The rank of each transport format.
        self.ranks = np.array([f.rank for f in config.formats])
        single = [f for f in config.formats if f.rank == 1]
        self._efficiencies = [0.0, *(f.num_bits / config.grid.data_elements for f in single)]
        # The throughput falls to 0 within 1 dB below the waterfall of the lowest MCS.
        centres_db = np.sort([curves.waterfalls(f.table)[f.mcs][0] for f in single])
        self._thresholds = 10 ** (np.r_[centres_db[0] - 1, centres_db] / 10)

    def __call__(
        self, ratings: dict[int, Rating], no: float, backoffs_db: Sequence[float]
    ) -> np.ndarray:
        """Map each rank's `Rating` to indices into the transport formats, [batch, backoffs]."""
        each = [
            self._highest_mcs(*_denoised(rating), no, self._pilot_noise(rank), backoffs_db)
            for rank, rating in ratings.items()
        ]
        formats, expected_bits = (np.array(x) for x in zip(*each, strict=True))
        return np.asarray(np.take_along_axis(formats, expected_bits.argmax(axis=0)[None], 0)[0])

    def layer_snrs(self, rating: Rating, no: float) -> np.ndarray:
        """Return the CQI for a transmitter with several users, [draws, rank].

        It is each layer's SINR after the equaliser, averaged over the band by its Shannon rate, and
        scaled up to the full power.
        """
        sinr = lmmse_sinr(_denoised(rating)[0], no)
        return np.asarray(sinr.shape[2] * np.expm1(np.log1p(sinr).mean(axis=1)))

    def throughput(self, shannon_rate: np.ndarray, layers: int) -> np.ndarray:
        """Return the bits per resource element that a layer carries, in a slot of `layers`."""
        sinr = (2**shannon_rate - 1) / (1 + self._pilot_noise(layers))
        return np.interp(sinr, self._thresholds, self._efficiencies) + _TIE_BREAKER * shannon_rate

    def for_layers(
        self, sinrs: np.ndarray, layers: np.ndarray, no: float, backoffs_db: Sequence[float]
    ) -> np.ndarray:
        """Return the formats [draws, backoffs] of users who are sent `layers` [slots, users].

        `sinrs` [draws, highest rank, resource blocks] are what the transmitter predicts for them.
        """
        formats = np.zeros((len(sinrs), len(backoffs_db)), int)
        pilot_noise = np.repeat([self._pilot_noise(n) for n in layers.sum(axis=1)], layers.shape[1])
        for rank in set(layers.ravel().tolist()) - {0}:
            draws = layers.ravel() == rank
            # These channels have orthogonal layers with the predicted SINRs.
            h_eff = np.sqrt(no * sinrs[draws, :rank].mT[:, :, None]) * np.eye(self._rx, rank)
            noise = pilot_noise[draws, None, None, None]
            formats[draws] = self._highest_mcs(h_eff, _power(h_eff), no, noise, backoffs_db)[0]
        return formats

    def _highest_mcs(
        self,
        h_eff: np.ndarray,
        power: np.ndarray,
        no: float,
        pilot_noise: np.ndarray | float,
        backoffs_db: Sequence[float],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the formats for the results of `_denoised`, and their expected bits.

        Both are [batch, backoffs].
        """
        _, _, rx, rank = h_eff.shape
        # The channel estimation error acts as more noise, and also multiplies the noise itself.
        noise = no * (1 + pilot_noise * (1 + no / power.sum(axis=-1, keepdims=True)))
        sinr = lmmse_sinr(h_eff, noise)
        # On each receive antenna beyond the rank, that error adds to the power of the estimated
        # channel, by which the equaliser divides. This shrinks the symbols by a relative bias.
        shrinkage = ((rx - rank) * pilot_noise * no / noise)[..., 0] / sinr
        # QPSK decisions depend only on signs, so that bias does not affect them.
        qpsk, qam = map(_histogram, (sinr, 1 / (1 / sinr + _OUTER_ENERGY * shrinkage**2)))
        formats = {i: f for i, f in enumerate(self._formats) if f.rank == rank}
        losses = {
            m: (qpsk if m == 2 else qam) @ _losses_after_backoffs(m, tuple(backoffs_db))
            for m in {f.order for f in formats.values()}
        }
        pick = np.zeros((len(sinr), len(backoffs_db)), int)
        expected = np.zeros(pick.shape)
        for i, f in formats.items():
            success = (1 - curves.code_block_error_rate(f, losses[f.order])) ** f.num_blocks
            fits = (success >= 1 - TARGET_BLER) | (i == min(formats))
            pick[fits], expected[fits] = i, f.num_bits * success[fits]
        return pick, expected


def _power(h_eff: np.ndarray) -> np.ndarray:
    """Return each stream's mean power at a receive antenna, [batch, 1, 1, streams]."""
    return np.asarray(np.maximum(np.mean(np.abs(h_eff) ** 2, axis=(1, 2), keepdims=True), 1e-30))


def _denoised(rating: Rating) -> tuple[np.ndarray, np.ndarray]:
    """Return the effective channels and their `_power`, less the CSI-RS noise and a margin."""
    (_, count, rx, _), power = rating.h_eff.shape, _power(rating.h_eff)
    if not rating.csi_no:
        return rating.h_eff, power
    # A precoder that a power limit has scaled down passes less of the noise.
    noise_share = rating.csi_no * rating.power[:, None, None] / power
    deviation = np.sqrt(np.maximum(2 - noise_share, 0) * noise_share / (rx * count))
    share = np.maximum(1 - noise_share - _MARGIN_DEVIATIONS * deviation, 0.01)
    return rating.h_eff * np.sqrt(share), power * share


@functools.lru_cache(maxsize=16)
def _losses_after_backoffs(order: int, backoffs_db: tuple[float, ...]) -> np.ndarray:
    """Return `curves.bit_loss` at each SINR less each backoff, [sinrs, backoffs]."""
    shifts, size = np.round(np.array(backoffs_db) / curves.STEP_DB), len(curves.SINRS_DB)
    lowered = np.clip(np.arange(size)[:, None] - shifts.astype(int), 0, size - 1)
    return np.asarray(curves.bit_loss(order)[lowered])


@functools.cache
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
