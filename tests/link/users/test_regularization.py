"""`regularization = best`, against runs at each fixed value."""

import pytest

import sionna_cp as cp
from sionna_cp.cli.arguments import parse

BEST = cp.Scenario(
    study="gain", channel="rayleigh", ports=4, rx=1, users=4, pairing="all", perfect_csi=True,
    snr_db=[0, 30], schemes=["cp:k=1", "mrt"], regularization="best", slots=256, batch_size=64,
)  # fmt: skip


def test_each_point_gets_about_the_most_that_any_fixed_value_gives(tmp_path):
    cp.run(BEST.replace(slots=70, schemes=["mrt"]), tmp_path)
    result = cp.run(BEST, tmp_path)
    assert cp.load_result(tmp_path).points == result.points
    rows = result.rows()
    assert rows == cp.run(BEST).rows()
    values = {0.01, 0.1, 1.0, *(row["regularization"] for row in rows)}
    fixed = {value: cp.run(BEST.replace(regularization=value)).rows() for value in values}
    for i, row in enumerate(rows):
        assert row["sum_rate"] == fixed[row["regularization"]][i]["sum_rate"]
        assert row["sum_rate"] > 0.99 * max(each[i]["sum_rate"] for each in fixed.values())
    # Noise and coarse reports each ask for more of it.
    _, coarse, noisy, fine = (row["regularization"] for row in rows)
    assert fine < 0.03 and min(coarse, noisy) > 0.1
    assert "tuned regularisation" in result.summary()


def test_compare_tunes_for_throughput_and_keeps_the_default_where_nothing_gets_through():
    scenario = BEST.replace(
        study="compare", resource_blocks=1, schemes=["mrt"], snr_db=[-30, 40], slots=64
    )
    hopeless, clear = cp.run(scenario).rows()
    usual = cp.run(scenario.replace(regularization=0.1)).rows()[1]
    assert (hopeless["regularization"], hopeless["bler"]) == (0.1, 1)
    assert clear["regularization"] < 0.1 and clear["bler"] < usual["bler"] / 2


def test_the_word_is_taken_from_flags_and_others_are_refused():
    given = parse(["gain", "--regularization", "Best"])["regularization"]
    assert cp.Scenario(regularization=given).regularization == "best"
    with pytest.raises(ValueError, match="regularization must be a number or best, got 'auto'"):
        cp.Scenario(regularization="auto")
