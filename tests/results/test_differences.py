import numpy as np
import pytest
import scipy.stats

import sionna_cp as cp
from sionna_cp.results import trace
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import differences
from sionna_cp.scenarios.resolving import resolve

SNRS = [0.0, 1.0, 2.0, 3.0, 4.0]


def point(scheme, snr_db, gains, failed=None):
    counts = Counts(scheme, snr_db)
    failed = np.zeros(len(gains), bool) if failed is None else failed
    bits = np.full(len(gains), 100)
    counts.add({"gain": gains, "sent_bits": bits, "block_errors": failed}, slice(None))
    return counts


def curves(rng, slots=(500, 500)):
    """Slots need 1 dB on average, with a fading that both share. The second needs 0.3 dB more."""
    shared = rng.normal(1, 0.95, max(slots))
    needs = [shared + more + rng.normal(0, 0.3, max(slots)) for more in (0, 0.3)]
    return [
        [point(i, snr, np.full(count, 10 ** (snr / 10)), need[:count] > snr) for snr in SNRS]
        for i, (need, count) in enumerate(zip(needs, slots, strict=True))
    ]


def test_a_trace_holds_the_sums_of_its_runs_however_it_was_added_to():
    gains = np.random.default_rng(0).random(5000)
    whole, broken = point(0, 0.0, gains), point(0, 0.0, gains[:777])
    broken.add(
        {"gain": gains, "sent_bits": np.full(5000, 100), "block_errors": gains < 0},
        slice(777, None),
    )
    sums = trace.table(whole.trace, 5000)[:, 0]
    assert broken == whole and len(sums) < 500
    starts = [trace.first_slot(run) for run in range(len(sums))]
    np.testing.assert_allclose(sums, np.add.reduceat(gains, starts))
    with pytest.raises(ValueError, match="does not fit"):
        trace.table(whole.trace, 3000)


def test_a_gain_difference_is_the_paired_t_interval_on_the_shared_slots():
    rng = np.random.default_rng(0)
    base = rng.exponential(size=3000) + 1
    ours = base + rng.normal(0, 0.1, 3000)
    ours[1024:] *= 5  # The baseline never saw these slots.
    found = differences.gain_db(point(1, None, ours), point(0, None, base[:1030]), None)
    wanted = scipy.stats.ttest_rel(ours[:1024], base[:1024]).confidence_interval()
    wanted_db = 10 * np.log10(1 + np.array(wanted) / base[:1024].mean())
    assert found.slots == 1024 and found.value == pytest.approx(wanted_db.mean(), abs=1e-4)
    assert found.high - found.low == pytest.approx(np.ptp(wanted_db), rel=0.15)
    repeated = differences.gain_db(point(1, None, ours), point(0, None, base[:1030]), 256)
    assert repeated.high - repeated.low == pytest.approx(2 * (found.high - found.low), rel=0.02)


def test_the_interval_of_an_snr_difference_covers_the_truth_and_uses_the_pairing():
    rng = np.random.default_rng(0)
    found = [differences.snr_db(*curves(rng, (700, 500))[::-1], 0.1, None) for _ in range(150)]
    assert 0.9 <= np.mean([x.low <= 0.3 <= x.high for x in found]) <= 0.99
    assert {x.slots for x in found} == {500}
    apart = [differences.snr_db(curves(rng)[1], curves(rng)[0], 0.1, None) for _ in range(10)]
    assert np.mean([x.high - x.low for x in found]) < 0.75 * np.mean(
        [x.high - x.low for x in apart]
    )


def stopping_curves(rng, lead):
    """Steep curves, 2 dB a point, whose points stop at 100 errors. The first is `lead` ahead."""
    shared, found = rng.logistic(-0.3, 0.4, 8192), []
    for scheme, shift in enumerate((-lead, 0)):
        failed = (shared + shift + rng.normal(0, 0.1, 8192))[:, None] > np.array([-2, 0, 2, 4])
        stops = 1 + np.minimum((failed.cumsum(axis=0) < 100).sum(axis=0), 8191)
        found.append(
            [point(scheme, 2.0 * i - 2, np.ones(n), failed[:n, i]) for i, n in enumerate(stops)]
        )
    return found


def test_a_point_that_stops_early_does_not_cut_short_the_one_after_the_crossing():
    rng = np.random.default_rng(0)
    found = [differences.snr_db(*stopping_curves(rng, 0.2), 0.01, None) for _ in range(60)]

    def crossing(lead):
        needs = rng.logistic(-0.3 - lead, 0.4, 4_000_000) + rng.normal(0, 0.1, 4_000_000)
        return np.interp(np.log(0.01), np.log([np.mean(needs > 2), np.mean(needs > 0)]), [2, 0])

    wanted = crossing(0.2) - crossing(0)
    assert all(-0.5 < x.value < 0 for x in found)
    assert np.mean([x.low <= wanted <= x.high for x in found]) >= 0.9


def test_no_snr_is_made_up_where_the_shared_slots_have_no_errors():
    def curve(scheme, *errors):
        return [
            point(scheme, float(snr), np.ones(slots), np.arange(slots) >= slots - count)
            for snr, (count, slots) in enumerate(errors)
        ]

    base = curve(0, (50, 100), (5, 100))
    assert differences.snr_db(curve(1, (50, 100), (5, 1000)), base, 0.1, None) is None


def test_going_round_a_few_draws_many_times_does_not_narrow_a_difference():
    base, ours = np.random.default_rng(0).exponential(size=(2, 16)) + 1
    once, often = (
        differences.gain_db(point(1, None, np.tile(ours, n)), point(0, None, np.tile(base, n)), 16)
        for n in (1, 2048)
    )
    assert often.value == pytest.approx(once.value)
    assert often.high - often.low == pytest.approx(once.high - once.low, rel=0.1)


def test_the_table_gives_1_percent_and_quotes_the_gain_at_the_waterfall():
    result = cp.Result.start(resolve(cp.Scenario(schemes=["type1", "cp:k=2"], snr_db=SNRS)), None)
    result.points = [x for curve in curves(np.random.default_rng(0), (4000, 4000)) for x in curve]
    summary = result.summary()
    assert "gain (dB) at SNR 2 dB" in summary and "SNR at 1% BLER" in summary
    rows = {row["bler"]: row for row in result.differences() if row["measure"] == "snr_db"}
    for bler, row in rows.items():
        wanted = result.snr_at_bler("cp:k=2", bler) - result.snr_at_bler("type1", bler)
        assert row["value"] == pytest.approx(wanted) and row["low"] < 0.3 < row["high"]
        assert f"{wanted:+.2f} ({row['low']:+.2f} to {row['high']:+.2f})" in summary
    assert set(rows) == {0.1, 0.01}


def test_any_scheme_can_be_the_baseline():
    """The last two schemes are close in every slot, and far from Type-I."""
    rng = np.random.default_rng(0)
    type1, rival = rng.exponential(size=(2, 1024)) + 1
    ours = rival + rng.normal(0.02, 0.1, 1024)
    scenario = cp.Scenario(study="gain", schemes=["type1", "cp:k=2", "cp:k=3"])
    result = cp.Result.start(resolve(scenario), None)
    result.points = [point(i, None, gains) for i, gains in enumerate((type1, rival, ours))]

    of_type1, found = (x for x in result.differences("cp:k=2") if x["measure"] == "gain_db")
    wanted = scipy.stats.ttest_rel(ours, rival).confidence_interval()
    wanted_db = 10 * np.log10(1 + np.array(wanted) / rival.mean())
    assert (found["scheme"], found["baseline"]) == ("cp:k=3", "cp:k=2")
    assert [found["low"], found["high"]] == pytest.approx(wanted_db, abs=0.002)
    assert of_type1["value"] == pytest.approx(-result.differences()[0]["value"])
    with pytest.raises(ValueError, match=r"baseline must be one of .*'cp:k=3'.*, got 'sum'"):
        result.differences("sum")
