import csv

import numpy as np
import pytest
import scipy.stats

import sionna_cp as cp
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import intervals
from sionna_cp.scenarios.resolving import resolve


def made_up_result(label="CP"):
    """Ten of 100 slots fail at 0 dB, none at 1 dB, and 2 dB was not simulated."""
    scenario = cp.Scenario(schemes=[f"cp:k=2,label={label}"], snr_db=[-1, 0, 1, 2], title=label)
    result = cp.Result.start(resolve(scenario), None)
    for snr_db, failures in [(-1.0, 80), (0.0, 10), (1.0, 0)]:
        errors = np.where(np.arange(100) < failures, 30, 0)
        outcomes = {
            "bit_errors": errors,
            "block_errors": errors > 0,
            "gain": np.linspace(1, 3, 100),
        }
        result.points.append(Counts(0, snr_db))
        result.points[-1].add({**outcomes, "sent_bits": np.full(100, 864)}, slice(None))
    result.points.append(Counts(0, 2.0))
    return result


def test_rates_come_with_their_counts_or_not_at_all():
    result = made_up_result()
    _, some, none, skipped = result.rows()
    assert (some["ber"], some["bler"], some["ebno_db"]) == (300 / 86400, 0.1, 0)
    assert some["throughput_mbps"] == pytest.approx(0.9 * 864 / 500)
    wanted = scipy.stats.binomtest(10, 100).proportion_ci()
    assert (some["bler_low"], some["bler_high"]) == pytest.approx(wanted)
    assert (none["slots"], none["bit_errors"], none["ber_high"]) == (100, 0, none["bler_high"])
    assert {skipped[name] for name in ("ber", "bler", "bler_high", "throughput_mbps")} == {None}

    figures = result.figures()
    for name in ("ber", "bler"):
        drawn = figures[name].axes[0].lines[0].get_xydata()
        assert drawn[np.isfinite(drawn[:, 1]), 0].tolist() == [-1, 0]
    assert "7 bits" in figures["ber"].axes[0].get_legend().get_texts()[0].get_text()


def test_snr_at_a_bler_is_interpolated_only_between_points_with_errors():
    result = made_up_result()
    assert result.snr_at_bler("cp:k=2,label=CP", 0.4) == pytest.approx(-2 / 3)
    assert result.snr_at_bler("cp:k=2,label=CP", 0.05) is None
    assert result.snr_at_bler("cp:k=2,label=CP", 0.9) is None


def test_ber_intervals_cover_the_truth_when_errors_come_in_bursts():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        errors = (rng.random(500) < 0.04) * rng.integers(1, 200, 500)
        low, high = intervals.bit_error_interval(errors.sum(), (errors**2).sum(), 500_000, 500)
        covered += low <= 0.04 * 100 / 1000 <= high
    assert 930 <= covered <= 985


def test_labels_stay_text(tmp_path):
    label = "=SUM(1,2) $\\frac$ _x"
    result = made_up_result(label)
    result.save(tmp_path)
    assert cp.load_result(tmp_path) == result
    with (tmp_path / "results.csv").open() as file:
        first = next(csv.DictReader(file))
    assert (first["label"], first["snr_db"]) == ("'" + label, "-1.0")
    assert result.plot(tmp_path, "svg")[0].read_text().count(label) == 2


@pytest.mark.parametrize("version", [1, 2, 3, 4, "4-users", 5, 6, 7])
def test_stored_results_open_whole(repository, version, tmp_path):
    folder = repository / f"tests/results/format-{version}"
    with (folder / "results.csv").open() as file:
        stored = list(csv.DictReader(file))
    result = cp.load_result(folder)
    result.save(tmp_path)
    assert cp.load_result(tmp_path) == result and "vs Type-I" in result.summary()
    rows = result.rows()
    assert len(rows) == len(stored) > 0
    for row, cells in zip(rows, stored, strict=True):
        for name, cell in cells.items():
            numeric = isinstance(row[name], int | float)
            assert row[name] == (pytest.approx(float(cell)) if numeric else cell or None)


def test_a_gain_that_rests_on_one_draw_warns_and_keeps_its_bar():
    scenario = cp.Scenario(study="gain", schemes=["type1", "mrt"], streams=2)
    result = cp.Result.start(resolve(scenario), {"sha256": "own"})
    result.add_snr_points([None])
    for point in result.points:
        point.add({"gain": np.array([1000.0] + [1.0] * 59)}, slice(None))
    assert "normalize_draws" in result.warnings()[0]
    assert "ignores interference between streams" in result.summary()
    (axes,) = result.figures()["gain"].axes
    row, (bottom, top) = result.rows()[0], axes.get_ylim()
    assert 0 < bottom < row["gain_db"] < row["gain_db_high"] < top
    assert min(min(line.get_ydata()) for line in axes.lines) < bottom
