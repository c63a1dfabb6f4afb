"""Whether a block would decode, from the information in its soft bits.

Random symbols go through the real estimator, equaliser and demapper. So errors of interpolation
count in full, and so does the demapper's false confidence where it does not know of them.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sionna_cp.link.coding import LLR_LIMIT
from sionna_cp.link.compiled.receiver import CompiledDetector, real_and_imaginary
from sionna_cp.link.estimation import Sounding
from sionna_cp.link.grids import data_pilots, pam_levels
from sionna_cp.link.prediction.choice import Chooser
from sionna_cp.link.prediction.formats import Format, formats_of
from sionna_cp.scenarios.scenario import BACKOFFS_DB
from sionna_cp.scenarios.setup import DATA_SYMBOLS, SYMBOLS, Setup

_MOST_BITS = 4
# Honest noise all but never makes a wrong bit this sure, as a log-likelihood ratio.
_FALSELY_SURE = 12.0


class Probe:
    """Random symbols and noise for a batch's channels, which all schemes and SNRs share."""

    def __init__(self, setup: Setup, h: np.ndarray, key: np.ndarray) -> None:
        rng, size = np.random.default_rng(key.view(np.uint64)), len(h)
        self.h = real_and_imaginary(h[:, 0, :, 0])
        self.noise = rng.standard_normal(
            (size, 2, setup.rx, SYMBOLS, setup.subcarriers), np.float32
        )
        shape = (size, setup.streams, 2, len(DATA_SYMBOLS), _MOST_BITS, setup.subcarriers)
        self.bits = rng.integers(0, 2, shape, np.uint8)
        self.luck = rng.random(size)
        self.grids = functools.cache(functools.partial(_grids, self.bits))


def _grids(bits: np.ndarray, rank: int, order: int) -> np.ndarray:
    """Return [batch, 2, rank, symbols, subcarriers], with the first of `bits` and the pilots."""
    labels = sum(bits[:, :rank, :, :, i] << (order // 2 - 1 - i) for i in range(order // 2))
    x = np.zeros((len(bits), 2, rank, SYMBOLS, bits.shape[-1]), np.float32)
    x[:, 0] = data_pilots(bits.shape[-1], rank)
    x[:, :, :, DATA_SYMBOLS] = pam_levels(order)[labels].swapaxes(1, 2)
    return x


class Predictor:
    """Chooses on the channel that the receiver knows, and scores on the actual one."""

    def __init__(self, setup: Setup, sounding: Sounding) -> None:
        self._formats = formats_of(setup)
        self.choose = Chooser(setup, sounding, self._formats)
        self._detectors = {
            kind: CompiledDetector(setup, *kind)
            for kind in {(f.rank, f.order) for f in self._formats}
        }

    def outcomes(
        self,
        probe: Probe,
        used: dict[int, np.ndarray],
        no: float,
        choices: np.ndarray,
        slots: range,
    ) -> dict[str, np.ndarray]:
        """Return arrays [slots] by name, for the formats that `choose` gave at one back-off."""
        formats = [self._formats[i] for i in choices[slots, 0]]
        scores = [
            self._score(probe, used, no, slot, [f])[0]
            for slot, f in zip(slots, formats, strict=True)
        ]
        gain, bler, doubt = np.array(scores).T
        return {
            "gain": gain.astype(np.float32),
            "streams": np.array([f.rank for f in formats]),
            "sent_bits": np.array([f.num_bits for f in formats]),
            "block_errors": probe.luck[slots] < bler,
            "doubtful": doubt > 0,
        }

    def trial(
        self,
        probe: Probe,
        used: dict[int, np.ndarray],
        no: float,
        choices: np.ndarray,
        slots: range,
    ) -> dict[str, np.ndarray]:
        """Return the chance of an error [slots, backoffs], for the formats at `BACKOFFS_DB`."""
        blers = np.empty((len(slots), len(BACKOFFS_DB)))
        for row, slot in enumerate(slots):
            distinct, places = np.unique(choices[slot], return_inverse=True)
            scores = self._score(probe, used, no, slot, [self._formats[i] for i in distinct])
            blers[row] = np.array(scores)[places, 1]
        return {"bler": blers}

    def _score(
        self,
        probe: Probe,
        used: dict[int, np.ndarray],
        no: float,
        slot: int,
        formats: Sequence[Format],
    ) -> list[tuple[float, float, bool]]:
        """Return the gain, the chance of an error, and whether it is in doubt, by format."""

        @functools.cache
        def losses(rank: int, order: int) -> tuple[float, np.ndarray, bool]:
            x, bits = probe.grids(rank, order)[slot], probe.bits[slot, :rank, :, :, : order // 2]
            gain, ratios = self._detectors[rank, order](
                probe.h[slot], x, probe.noise[slot], used[rank][slot], no
            )
            odds = np.minimum(np.where(bits, ratios, 1 / ratios), np.float32(math.exp(LLR_LIMIT)))
            # In the order of sending, so that a code block is a run of them.
            each = np.log1p(odds).mean(axis=(0, 1, 3)).ravel() / math.log(2)
            return (
                gain,
                np.append(0, np.cumsum(each, dtype=float)),
                odds.max() > math.exp(_FALSELY_SURE),
            )

        scores = []
        for f in formats:
            gain, totals, falsely_sure = losses(f.rank, f.order)
            edges = np.arange(f.num_blocks + 1) * (len(totals) - 1) // f.num_blocks
            blers = f.block_error_rate(np.diff(totals[edges]) / np.diff(edges))
            scores.append((gain, 1 - float(np.prod(1 - blers)), falsely_sure))
        return scores
