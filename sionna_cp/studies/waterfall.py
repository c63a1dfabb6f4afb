"""Finds SNR points that cover each scheme's waterfall, where its block error rate (BLER) falls."""

import functools
import math

import numpy as np

from sionna_cp.link.outcomes import Outcomes, Point
from sionna_cp.scenarios.scenario import BITS_PER_SYMBOL
from sionna_cp.scenarios.setup import Setup
from sionna_cp.studies.batches import BatchRunner, Order
from sionna_cp.studies.progress import Progress

_STRIDE_DB = 2
_LIMIT_DB = 58
_MOST_POINTS = 16
_SLOTS = 64


def find_snr_points(setup: Setup, runner: BatchRunner, progress: Progress) -> list[float]:
    """Return SNRs in dB, from where all schemes fail to where their errors vanish or level off.

    The range is searched in steps of 2 dB, on the first 64 slots. Link adaptation has no waterfall,
    and gets a fixed range.
    """
    scenario = setup.scenario
    if scenario.link_adaptation:
        return [-10 + 2.5 * i for i in range(15)]

    @functools.cache
    def error_rates(snr_db: int) -> np.ndarray:
        """Return [2, schemes]: the BLER after all transmissions, and after the first."""
        points = [Point(i, float(snr_db)) for i in range(len(setup.schemes))]
        count = math.ceil(_SLOTS / setup.batch_size)
        requests = [Order(batch, points) for batch in range(count)]
        rates = [[_errors(o[p], scenario.uncoded) for p in points] for _, o in runner.run(requests)]
        progress.update(0, "Finding the SNR range")
        return np.asarray(np.mean(rates, axis=(0, 3)).T)

    def all_fail(snr_db: int) -> bool:
        return bool(min(error_rates(snr_db)[0]) >= 0.95)

    def is_past_waterfall(snr_db: int) -> bool:
        """Whether each scheme has no errors, or an error floor that 10 dB more did not lower."""
        rates = error_rates(snr_db)[1]
        if max(rates) == 0 or snr_db < low + 20:
            return not rates.any()
        earlier = error_rates(snr_db - 10)[1]
        return all(now == 0 or now > 0.9 * then for now, then in zip(rates, earlier, strict=True))

    guess = 3 * BITS_PER_SYMBOL[scenario.modulation] - 10 * math.log10(
        setup.panel.ports * setup.stages.channel.rx
    )
    low = _STRIDE_DB * round(guess / _STRIDE_DB)
    while low > -_LIMIT_DB and not all_fail(low):
        low -= _STRIDE_DB
    while low < _LIMIT_DB and all_fail(low + _STRIDE_DB):
        low += _STRIDE_DB
    high = low + _STRIDE_DB
    while high < _LIMIT_DB and not is_past_waterfall(high):
        high += _STRIDE_DB
    span = high - low
    step = 0.5 if span <= 4 else math.ceil(span / _MOST_POINTS)
    return [float(min(low + step * i, 60)) for i in range(math.ceil(span / step) + 1)]


def _errors(outcomes: Outcomes, uncoded: bool) -> list[np.ndarray]:
    """Return each slot's block errors after the last transmission, and after the first.

    Without a channel code, ten times the bit error rate is used instead.
    """
    blocks = outcomes.get("served", 1)
    last = outcomes["block_errors"] / blocks
    if uncoded:
        last = outcomes["bit_errors"] / outcomes["sent_bits"] * 10
    return [last, outcomes["first_errors"] / blocks if "first_errors" in outcomes else last]
