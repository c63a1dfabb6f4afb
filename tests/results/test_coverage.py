"""Intervals hold the truth where the outcomes that matter are rare."""

import functools

import numpy as np
import pytest
import scipy.stats

import sionna_cp as cp
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import differences
from sionna_cp.scenarios.resolving import resolve

SLOTS, BLOCK = 128, 500  # A block of 500 bits in every slot is 1 Mbit/s.
ADAPTIVE = resolve(cp.Scenario(schemes=["type1"], link_adaptation=True))


def point(failures, snr_db=0.0, bits=BLOCK, gain=1.0, slots=SLOTS):
    counts, ones = Counts(0, snr_db), np.ones(slots, int)
    failed = np.arange(slots) < failures
    counts.add({"gain": gain * ones, "sent_bits": bits * ones, "block_errors": failed}, slice(None))
    return counts


def own_interval(counts, draws=None):
    result = cp.Result.start(ADAPTIVE, None)
    result.points, result.independent_draws = [counts], draws
    (row,) = result.rows()
    return row["throughput_mbps_low"], row["throughput_mbps_high"]


def least_coverage(interval_for, truth_at):
    """The exact chance that the interval for a binomial count holds the truth, at its worst."""
    counts, chances = np.arange(30), np.geomspace(0.01, 12, 200)[:, None] / SLOTS
    low, high = np.transpose([interval_for(count) for count in counts])
    holds = (low <= truth_at(chances)) & (truth_at(chances) <= high)
    return (scipy.stats.binom.pmf(counts, SLOTS, chances) * holds).sum(axis=1).min()


def exact(count, trials=SLOTS):
    return np.array(scipy.stats.binomtest(count, trials).proportion_ci())


@pytest.mark.parametrize(
    ("counts_for", "truth_at"),
    [
        (point, lambda chance: 1 - chance),
        (lambda count: point(SLOTS - count), lambda chance: chance),
        (lambda count: point(0, bits=BLOCK * (1 + (np.arange(SLOTS) < count))), lambda x: 1 + x),
    ],
    ids=["few fail", "few succeed", "few take a second stream"],
)
def test_link_adaptations_own_interval_allows_for_rare_outcomes(counts_for, truth_at):
    assert least_coverage(lambda count: own_interval(counts_for(count)), truth_at) >= 0.93
    for count in (3, 20):
        assert np.ptp(own_interval(counts_for(count))) < 1.3 * np.ptp(exact(count))


@pytest.mark.parametrize("snrs", [1, 3])
@pytest.mark.parametrize("base_fails", [False, True])
def test_a_throughput_difference_allows_for_slots_that_rarely_differ(snrs, base_fails):
    def interval_for(count):
        ours, base = (SLOTS - count, SLOTS) if base_fails else (count, 0)
        found = differences.delivered_bits([point(ours)] * snrs, [point(base)] * snrs, None)
        return found.low / BLOCK, found.high / BLOCK

    assert least_coverage(interval_for, lambda chance: chance if base_fails else -chance) >= 0.93
    for count in (0, 1, 20):
        assert np.abs(interval_for(count)).max() == pytest.approx(exact(count)[1], rel=0.1)


def test_the_unseen_slot_is_a_whole_draw_where_channels_repeat():
    same = point(0, slots=4096)
    found = differences.delivered_bits([same], [same], 50)
    assert found.high / BLOCK == pytest.approx(exact(0, 50)[1], rel=0.15)
    assert 1 - own_interval(same, 50)[0] == pytest.approx(exact(0, 50)[1], rel=0.2)


def test_a_gain_difference_allows_for_choices_that_rarely_differ():
    def interval_for(count):
        halved = point(0, gain=np.where(np.arange(SLOTS) < count, 0.5, 1))
        return differences.gain_db(halved, point(0), None)[1:3]

    assert least_coverage(interval_for, lambda chance: 10 * np.log10(1 - chance / 2)) >= 0.93
    assert interval_for(0)[0] == pytest.approx(10 * np.log10(1 - exact(0)[1]), rel=0.1)


def test_an_snr_difference_allows_for_slots_that_rarely_differ():
    def interval_for(count):
        ours, base = ([point(96), point(4 + more, 1.0), point(0, 9.0)] for more in (count, 0))
        found = differences.snr_db(ours, base, 0.375, None)
        return found.low, found.high

    def truth_at(chance):
        return 1 / np.log2(96 / (4 + chance * SLOTS)) - 1 / np.log2(96 / 4)

    assert least_coverage(interval_for, truth_at) >= 0.93
    assert np.ptp(interval_for(0)) < 0.2


@pytest.mark.parametrize("measure", ["sum_rate", "gain_db"])
def test_intervals_allow_for_a_feedback_bit_error_that_did_not_come_up(measure):
    """Type-I is nearly as good as MRT, except in the slots whose report is hit."""
    scenario = cp.Scenario(study="gain", schemes=["type1", "mrt"], snr_db=[20], feedback_ber=0.001)
    setup, wobble = resolve(scenario), 1 + 0.01 * np.cos(np.pi * np.arange(SLOTS))

    @functools.cache
    def intervals_for(count):
        result = cp.Result.start(setup, None)
        result.add_snr_points([20.0])
        hit = np.where(np.arange(SLOTS) < count, 0.2, 0.95 * wobble)
        for counts, values in zip(result.points, (hit, np.ones(SLOTS)), strict=True):
            counts.add({"gain": values, "sum_rate": values}, slice(None))
        own, (lead,) = (
            result.rows()[0],
            (x for x in result.differences() if x["measure"] == measure),
        )
        return (own[f"{measure}_low"], own[f"{measure}_high"]), (-lead["high"], -lead["low"])

    def own_truth(chance):
        mean = 0.95 - 0.75 * chance
        return mean if measure == "sum_rate" else 10 * np.log10(mean)

    mrt = 1 if measure == "sum_rate" else 0
    assert least_coverage(lambda n: intervals_for(n)[0], own_truth) >= 0.9
    assert least_coverage(lambda n: intervals_for(n)[1], lambda p: own_truth(p) - mrt) >= 0.9


def test_a_sum_rate_difference_has_a_width_where_no_slot_differs():
    same = Counts(0, 0.0)
    same.add({"gain": np.ones(SLOTS), "sum_rate": np.ones(SLOTS)}, slice(None))
    found = differences.mean_of("sum_rate", same, same, None, [0.0, 0.0])
    assert -found.low == pytest.approx(exact(0)[1], rel=0.1) == found.high
