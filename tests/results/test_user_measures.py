"""The measures of several users, on made-up outcomes whose truth is known."""

import json

import numpy as np
import pytest

import sionna_cp as cp
from sionna_cp.link.outcomes import by_slot
from sionna_cp.results import user_table
from sionna_cp.results.counts import Counts
from sionna_cp.scenarios.resolving import resolve

SETUP = resolve(
    cp.Scenario(channel="uma", schemes=["type1", "mrt"], users=4, link_adaptation=True, harq=2)
)
COLUMNS = (
    "throughput_mbps", "user_throughput_mbps", "worst_served_throughput_mbps", "mean_layers",
    "bler",
)  # fmt: skip


def made_up_outcomes(rng, slots):
    """Return two schemes' outcomes. A slot's users fade together, and alike under both schemes."""
    quality = rng.normal(size=(slots, 1)) + rng.normal(size=(slots, 4))
    for lead in (0, 1):
        layers = rng.integers([1, 0, 0, lead], 3, (slots, 4))
        first = (layers > 0) & (rng.random((slots, 1)) < 0.15)
        judged = {
            "gain": np.ones(slots),
            "sent_bits": (layers > 0) * np.round(1000 * np.exp(0.3 * (quality + lead)), -1),
            "first_errors": first,
            "transmissions": np.sign(layers) + first,
            "block_errors": first & (rng.random((slots, 1)) < 0.2),
        }
        yield judged, layers


def result_of(outcomes):
    result = cp.Result.start(SETUP, None)
    for scheme, each in enumerate(outcomes):
        result.points.append(Counts(scheme, 0.0))
        result.points[-1].add(by_slot(*each), slice(None))
    return result


def plain_measures(judged, layers):
    """Return `COLUMNS`. A block is charged its share of each slot in which it is sent."""
    served, bits = layers > 0, judged["sent_bits"] * ~judged["block_errors"]
    mbps = bits.sum() / (judged["transmissions"] / served.sum(1, keepdims=True)).sum() / 500
    each = bits[served] / judged["transmissions"][served] / 500
    worst = np.quantile(each, 0.05, method="inverted_cdf")
    return mbps, mbps / 4, worst, layers.sum(1).mean(), judged["block_errors"].sum() / served.sum()


def test_the_measures_are_those_of_plain_numpy_and_their_intervals_cover_the_truth():
    rng, covered = np.random.default_rng(0), []
    truths = np.array([plain_measures(*x) for x in made_up_outcomes(rng, 400_000)])
    for _ in range(50):
        outcomes = list(made_up_outcomes(rng, 300))
        result = result_of(outcomes)
        row, leads = result.rows()[0], {x["measure"]: x for x in result.differences()}
        assert [row[name] for name in COLUMNS] == pytest.approx(plain_measures(*outcomes[0]))
        assert row["worst_throughput_mbps"] == 0
        covered.append([])
        for name, truth, lead in zip(COLUMNS, truths[0], truths[1] - truths[0], strict=True):
            covered[-1].append(row[f"{name}_low"] <= truth <= row[f"{name}_high"])
            covered[-1].append(leads[name]["low"] <= lead <= leads[name]["high"])
    assert np.mean(covered, axis=0).min() >= 0.88 and np.mean(covered) < 0.995


def test_a_long_run_keeps_the_users_of_its_first_slots(tmp_path):
    outcomes = list(made_up_outcomes(np.random.default_rng(1), user_table.MOST_SLOTS + 100))
    result, in_parts = result_of(outcomes), Counts(0, 0.0)
    for part in (
        slice(7),
        slice(7, user_table.MOST_SLOTS + 1),
        slice(user_table.MOST_SLOTS + 1, None),
    ):
        in_parts.add(by_slot(*outcomes[0]), part)
    assert in_parts == result.points[0]
    result.save(tmp_path)
    assert cp.load_result(tmp_path).rows() == result.rows()
    stored = json.loads((tmp_path / "results.json").read_text())
    stored["points"][0]["user_bits"] = stored["points"][0]["trace"]
    (tmp_path / "results.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match="damaged"):
        cp.load_result(tmp_path)
