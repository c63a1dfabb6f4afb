import json

import numpy as np
import pytest
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.channels.catalog import open_source
from sionna_cp.studies.supply import Supply

LOOP = cp.Scenario(
    schemes=["cp:k=1"], link_adaptation=True, outer_loop=True, streams=1, resource_blocks=1,
    perfect_csi=True, snr_db=[10],
)  # fmt: skip


def on_file(tmp_path, draws, copies=1):
    np.save(tmp_path / "h.npy", np.concatenate([gaussian(0, draws, 1, 1, 1, 2, 1, 1)] * copies))
    return LOOP.replace(channel_file=tmp_path / "h.npy")


def supply_for(scenario):
    source, setup = open_source(scenario)
    return Supply(setup, source), source


def drawn(supply, batches):
    return np.concatenate([supply.channels(batch).h[:, 0, 0, 0, 0] for batch in batches]).tolist()


@pytest.mark.parametrize("batch_size", [64, 50])
@pytest.mark.parametrize("draws", [2, 37, 512, 601, 1000, 1024])
def test_no_draw_of_a_file_is_both_tried_and_counted(draws, batch_size, tmp_path):
    supply, _ = supply_for(on_file(tmp_path, draws).replace(batch_size=batch_size))
    tried, counted = drawn(supply, supply.trial_batches), drawn(supply, range(25))
    kept = len(set(tried))
    assert kept == min(len(tried), draws // 2) and not set(tried) & set(counted)
    assert len(set(counted[: draws - kept])) == draws - kept == supply.counted_draws(len(counted))
    assert 8 / 9 * kept <= supply.trial_draws() <= kept  # Less if some come up more often.
    assert bool(supply.cautions) == (kept < 256 or kept < len(tried))


def test_a_large_file_gives_its_usual_batches_until_they_meet_the_trial(tmp_path):
    supply, source = supply_for(on_file(tmp_path, 1000))
    for batch in [0, 6, *supply.trial_batches]:
        wanted = source.draw(64, batch).h
        np.testing.assert_array_equal(supply.channels(batch).h, wanted)


@pytest.mark.parametrize(
    ("draws", "copies", "words"), [(1, 1, "only one slot"), (300, 2, "copies")]
)
def test_a_file_that_cannot_be_split_cleanly_says_so(draws, copies, words, tmp_path):
    (caution,) = supply_for(on_file(tmp_path, draws, copies))[0].cautions
    assert words in caution


@pytest.mark.filterwarnings("ignore:The channel")
def test_a_run_on_a_small_file_warns_and_resumes(tmp_path):
    scenario = on_file(tmp_path, 81).replace(slots=100)
    with pytest.warns(UserWarning, match="on 40 of the file's 81 draws.*other 41 are counted"):
        cp.run(scenario.replace(slots=30), tmp_path / "out")
    result, unbroken = cp.run(scenario, tmp_path / "out"), cp.run(scenario)
    assert result.points == unbroken.points and result.warnings() == unbroken.warnings()
    assert "100 slots are worth 41 independent draws" in result.summary()


@pytest.mark.parametrize("slots", [30, 100])
def test_going_on_from_format_2_adds_the_margins_errors(slots, tmp_path):
    scenario = LOOP.replace(channel="rayleigh", ports=2, rx=1, slots=30)
    cp.run(scenario, tmp_path)
    stored = json.loads((tmp_path / "results.json").read_text()) | {"format_version": 2}
    del stored["points"][0]["margin_shifts"]
    (tmp_path / "results.json").write_text(json.dumps(stored))
    assert "leave out the error" in cp.load_result(tmp_path).summary()
    result = cp.run(scenario.replace(slots=slots), tmp_path)
    assert result.points == cp.run(scenario.replace(slots=slots)).points and not result.warnings()


@pytest.mark.parametrize("receivers", [1, 7])
def test_several_users_are_tuned_and_counted_on_separate_draws(receivers, tmp_path):
    np.save(tmp_path / "h.npy", gaussian(0, 140 // receivers, receivers, 1, 1, 4, 1, 1))
    scenario = cp.Scenario(
        channel_file=tmp_path / "h.npy", users=3, regularization="best", batch_size=8
    )
    supply, source = supply_for(scenario)
    tried, counted = set(drawn(supply, supply.trial_batches)), set(drawn(supply, range(20)))
    assert not tried & counted and len(tried) + len(counted) == source.draws // 3 * 3
