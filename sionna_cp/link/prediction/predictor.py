"""Whether a block would decode, from the information in its soft bits.

Random symbols go through the real estimator, equaliser and demapper. So errors of interpolation
count in full, and so does the demapper's false confidence where it does not know of them.
"""

import functools
import math
from collections.abc import Iterable

import numpy as np

from sionna_cp.grid import SYMBOLS
from sionna_cp.link.coding import LLR_LIMIT
from sionna_cp.link.compiled import detector
from sionna_cp.link.compiled.receiver import CompiledDetector, Send
from sionna_cp.link.feedback import Case
from sionna_cp.link.grids import data_pilots, pam_levels
from sionna_cp.link.outcomes import Outcomes
from sionna_cp.link.prediction.choice import Chooser
from sionna_cp.link.prediction.formats import Format, formats_of
from sionna_cp.link.sounding import Sounding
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
        data = list(setup.scenario.data_symbols)
        shape = (size, setup.streams, 2, len(data), _MOST_BITS, setup.subcarriers)
        self.bits = rng.integers(0, 2, shape, np.uint8)
        self.luck = rng.random(size)
        self.grids = functools.cache(functools.partial(_grids, self.bits, data))


def _grids(bits: np.ndarray, data: list[int], rank: int, order: int) -> np.ndarray:
    """Return [batch, 2, rank, symbols, subcarriers], with the first of `bits` and the pilots."""
    labels = sum(bits[:, :rank, :, :, i] << (order // 2 - 1 - i) for i in range(order // 2))
    x = np.zeros((len(bits), 2, rank, SYMBOLS, bits.shape[-1]), np.float32)
    x[:, 0] = data_pilots(bits.shape[-1], rank)
    x[:, :, :, data] = pam_levels(order)[labels].swapaxes(1, 2)
    return x


class Predictor:
    """Chooses on the channel that the receiver knows, and scores on the actual one."""

    def __init__(self, setup: Setup, sounding: Sounding) -> None:
        self._formats = formats_of(setup)
        self._estimates = setup.scenario.estimates
        self._elements = setup.data_elements
        self.choose = Chooser(setup, sounding, self._formats)
        pairs = [(f.rank, f.order) for f in self._formats]
        #: The distinct ranks and orders, and each format's place among them.
        self._pairs = sorted(set(pairs))
        self._kinds = np.array([self._pairs.index(pair) for pair in pairs])
        self._detectors = [CompiledDetector(setup, *pair) for pair in self._pairs]

    def outcomes(self, probe: Probe, case: Case, choices: np.ndarray, slots: range) -> Outcomes:
        """Return arrays [slots] by name, for the formats that `choose` gave at one back-off."""
        formats = [self._formats[i] for i in choices[slots, 0]]
        gain, bler = self._scores(probe, case, slots, choices)[..., 0]
        luck, floor = probe.luck[slots], np.zeros(len(slots))
        if self._estimates and (failed := luck < bler).any():
            quiet = case._replace(no=_QUIET * case.no)
            floor[failed] = self._scores(probe, quiet, np.array(slots)[failed], choices)[1, :, 0]
        return {
            "gain": gain.astype(np.float32),
            "streams": np.array([f.rank for f in formats]),
            "sent_bits": np.array([f.num_bits for f in formats]),
            "block_errors": luck < bler,
            "doubtful": luck < floor,
        }

    def trial(self, probe: Probe, case: Case, choices: np.ndarray, slots: range) -> Outcomes:
        """Return the expected outcomes [slots, backoffs] of the formats at `BACKOFFS_DB`."""
        gains, blers = self._scores(probe, case, slots, choices)
        bits = np.array([f.num_bits for f in self._formats])[choices[slots]]
        return {
            "expected_gain": gains,
            "expected_block_errors": blers,
            "expected_delivered_bits": bits * (1 - blers),
        }

    def _scores(
        self, probe: Probe, case: Case, slots: Iterable[int], choices: np.ndarray
    ) -> np.ndarray:
        """Return the gain and the chance of an error of each choice, [2, slots, backoffs]."""
        slots = np.array(slots)
        chosen, kinds = choices[slots], self._kinds[choices[slots]]
        scores = np.empty((2, *chosen.shape))
        for kind in np.unique(kinds):
            rows, (rank, order) = np.flatnonzero((kinds == kind).any(axis=1)), self._pairs[kind]
            x, w = probe.grids(rank, order), case.feedback[rank].used
            sends = (Send(probe.h[i], x[i], probe.noise[i], w[i]) for i in slots[rows])
            for row, (gain, ratios) in zip(
                rows, self._detectors[kind](sends, case.no), strict=True
            ):
                totals = np.empty(1 + self._elements)
                detector.add_up_losses(ratios, probe.bits[slots[row]], _ODDS_LIMIT, totals)
                for i in set(chosen[row, kinds[row] == kind].tolist()):
                    bler = self._block_error_rate(self._formats[i], totals)
                    scores[:, row, chosen[row] == i] = [[gain], [bler]]
        return scores

    def _block_error_rate(self, f: Format, totals: np.ndarray) -> float:
        # A code block takes a run of the data elements.
        edges = np.arange(f.num_blocks + 1) * self._elements // f.num_blocks
        losses = (totals[edges[1:]] - totals[edges[:-1]]) / (edges[1:] - edges[:-1])
        return float(1 - (1 - f.block_error_rate(losses)).prod())
