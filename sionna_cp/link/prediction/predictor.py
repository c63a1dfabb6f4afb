"""Whether a block would decode, from the information in its soft bits.

Random symbols go through the real estimator, equaliser and demapper. So errors of interpolation
count in full, and so does the demapper's false confidence where it does not know of them.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sionna_cp.grid import DATA_SYMBOLS, SYMBOLS
from sionna_cp.link.coding import LLR_LIMIT
from sionna_cp.link.compiled import detector
from sionna_cp.link.compiled.receiver import CompiledDetector
from sionna_cp.link.feedback import Case
from sionna_cp.link.grids import data_pilots, pam_levels
from sionna_cp.link.outcomes import Outcomes
from sionna_cp.link.prediction.choice import Chooser
from sionna_cp.link.prediction.formats import Format, formats_of
from sionna_cp.link.sounding import Sounding
from sionna_cp.scenarios.scenario import BACKOFFS_DB
from sionna_cp.scenarios.setup import Setup

_MOST_BITS = 4
_ODDS_LIMIT = np.float32(math.exp(LLR_LIMIT))
# A block that also fails with this share of the noise belongs to an error floor.
_QUIET = 1e-3


class Probe:
    """Random symbols and noise for a batch's channels, which all schemes and SNRs share."""

    def __init__(self, setup: Setup, h: np.ndarray, key: np.ndarray) -> None:
        rng, size = np.random.default_rng(key.view(np.uint64)), len(h)
        self.h = h[:, 0, :, 0]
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
        self._estimates = setup.scenario.estimates
        self._elements = setup.data_elements
        self.choose = Chooser(setup, sounding, self._formats)
        self._detectors = {
            kind: CompiledDetector(setup, *kind)
            for kind in {(f.rank, f.order) for f in self._formats}
        }

    def outcomes(self, probe: Probe, case: Case, choices: np.ndarray, slots: range) -> Outcomes:
        """Return arrays [slots] by name, for the formats that `choose` gave at one back-off."""
        formats = [self._formats[i] for i in choices[slots, 0]]
        scores = [
            self._score(probe, case, slot, [f])[0] for slot, f in zip(slots, formats, strict=True)
        ]
        gain, bler = np.array(scores).T
        luck, floor = probe.luck[slots], np.zeros(len(slots))
        quiet = case._replace(no=_QUIET * case.no)
        for i in np.flatnonzero(luck < bler) if self._estimates else ():
            floor[i] = self._score(probe, quiet, slots[i], [formats[i]])[0][1]
        return {
            "gain": gain.astype(np.float32),
            "streams": np.array([f.rank for f in formats]),
            "sent_bits": np.array([f.num_bits for f in formats]),
            "block_errors": luck < bler,
            "doubtful": luck < floor,
        }

    def trial(self, probe: Probe, case: Case, choices: np.ndarray, slots: range) -> Outcomes:
        """Return the expected outcomes [slots, backoffs] of the formats at `BACKOFFS_DB`."""
        gains, blers = np.empty((2, len(slots), len(BACKOFFS_DB)))
        for row, slot in enumerate(slots):
            distinct, places = np.unique(choices[slot], return_inverse=True)
            scores = self._score(probe, case, slot, [self._formats[i] for i in distinct])
            gains[row], blers[row] = np.array(scores)[places].T
        bits = np.array([f.num_bits for f in self._formats])[choices[slots]]
        return {
            "expected_gain": gains,
            "expected_block_errors": blers,
            "expected_delivered_bits": bits * (1 - blers),
        }

    def _score(
        self, probe: Probe, case: Case, slot: int, formats: Sequence[Format]
    ) -> list[list[float]]:
        """Return, by format, the gain and the chance of an error."""
        scores, detected = [], {}
        for f in formats:
            if (kind := (f.rank, f.order)) not in detected:
                x, w = probe.grids(*kind)[slot], case.feedback[f.rank].used[slot]
                gain, ratios = self._detectors[kind](
                    probe.h[slot], x, probe.noise[slot], w, case.no
                )
                totals = np.empty(1 + self._elements)
                detector.add_up_losses(ratios, probe.bits[slot], _ODDS_LIMIT, totals)
                detected[kind] = gain, totals
            gain, totals = detected[kind]
            # A code block takes a run of the data elements.
            edges = np.arange(f.num_blocks + 1) * self._elements // f.num_blocks
            losses = (totals[edges[1:]] - totals[edges[:-1]]) / (edges[1:] - edges[:-1])
            scores.append([gain, 1 - (1 - f.block_error_rate(losses)).prod()])
        return scores
