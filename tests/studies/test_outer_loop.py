import dataclasses
import json

import numpy as np
import pytest
import scipy.stats

import sionna_cp as cp
from sionna_cp.results.counts import Counts
from sionna_cp.scenarios.resolving import resolve
from sionna_cp.scenarios.scenario import BACKOFFS_DB
from sionna_cp.studies.outer_loop import set_margin

LOOP = cp.Scenario(schemes=["type1", "cp:k=2"], link_adaptation=True, outer_loop=True)
SETUP, SNRS, SPREADS = resolve(LOOP), (0.0, 5.0), (3.0, 2.0)


def block_bits(margin_db):
    return 1000 * 10 ** (-np.asarray(margin_db) / 10)


def gain(margin_db):
    """A margin can change the rank, and so the gain."""
    return 100.0 + np.asarray(margin_db)


def made_up_run(rng, slots=4096):
    """A slot fails if it needs more than the margin. Needs are normal, and partly shared."""
    result = cp.Result.start(SETUP, None)
    shared, own = rng.normal(size=256 + slots), rng.normal(size=(2, 256 + slots))
    for scheme, spread in enumerate(SPREADS):
        needs = spread * (0.8 * shared + 0.6 * own[scheme])
        fails = needs[:256, None] > BACKOFFS_DB
        trial = np.broadcast_arrays(gain(BACKOFFS_DB), fails, block_bits(BACKOFFS_DB) * ~fails)
        point = Counts(scheme, None)
        set_margin(point, np.stack(trial, axis=-1), None)
        outcomes = {
            "gain": gain(point.backoff_db) + rng.normal(size=slots),
            "sent_bits": np.full(slots, block_bits(point.backoff_db)),
            "block_errors": needs[256:] > point.backoff_db,
        }
        point.add(outcomes, slice(None))
        result.points += [dataclasses.replace(point, snr_db=snr_db) for snr_db in SNRS]
    return result


def test_intervals_hold_what_the_ideal_margin_gives():
    ideal = scipy.stats.norm.isf(0.1) * np.array(SPREADS)
    mbps, gains_db = 0.9 * block_bits(ideal) / 500, 10 * np.log10(gain(ideal))
    own = {"bler": 0.1, "throughput_mbps": mbps[0], "gain_db": gains_db[0]}
    leads = {
        "gain_db": gains_db[1] - gains_db[0],
        **dict.fromkeys(["throughput_mbps", "mean_throughput_mbps"], mbps[1] - mbps[0]),
    }
    rng, found = np.random.default_rng(0), []
    for _ in range(100):
        result = made_up_run(rng, 1024)
        row, rows = result.rows()[0], {x["measure"]: x for x in result.differences()}
        found.append(
            [[row[name + end] for end in ("", "_low", "_high")] for name in own]
            + [[rows[name][end] for end in ("value", "low", "high")] for name in leads]
        )
    values, lows, highs = np.transpose(found)
    truths = np.array([*own.values(), *leads.values()])[:, None]
    assert ((lows <= truths) & (truths <= highs)).mean(axis=1).min() >= 0.9
    assert ((highs - lows).mean(axis=1) < 1.4 * 2 * 1.96 * values.std(axis=1)).all()


def test_a_margins_error_cancels_between_equal_schemes():
    result = made_up_run(np.random.default_rng(0))
    result.points[2:] = [dataclasses.replace(point, scheme=1) for point in result.points[:2]]
    row, lead = result.rows()[0], result.differences()[-1]
    assert 0 < lead["high"] < 0.05 * (row["throughput_mbps_high"] - row["throughput_mbps"])


def test_a_run_of_format_2_opens_whole_and_warns(repository):
    """Both samples are of one scenario. Release 0.2.0 wrote the first."""
    old, new = (
        cp.load_result(repository / f"tests/results/format-{name}") for name in ("2-outer-loop", 3)
    )
    assert all("the noise that the precoder was fitted to" in x.summary() for x in (old, new))
    old.scenario, new.scenario = (x.scenario.replace(perfect_csi=True) for x in (old, new))
    assert "leave out the error of the outer loop" in old.summary() and not new.warnings()
    assert old.points == [dataclasses.replace(x, margin_shifts=None) for x in new.points]
    assert old.differences()[-1]["high"] < new.differences()[-1]["high"]


def test_a_damaged_margin_is_refused(repository, tmp_path):
    stored = json.loads((repository / "tests/results/format-3/results.json").read_text())
    stored["points"][0]["margin_shifts"] = stored["points"][0]["trace"]
    (tmp_path / "results.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match="damaged"):
        cp.load_result(tmp_path)
