"""Programs written against a release, and what they stored, keep working."""

import json
import pathlib
import shutil

import numpy as np
import pytest
from released import surface

import sionna_cp as cp

HERE = pathlib.Path(__file__).parent
RELEASED = json.loads((HERE / "0.1.0.json").read_text())


def test_public_names_keep_their_arguments_and_defaults():
    now = surface.public_names({name.split(".")[0] for name in RELEASED["names"]})
    assert set(RELEASED["names"]) <= set(now)
    for name, then in RELEASED["names"].items():
        if then is None:
            continue
        by_position = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        assert all(p in now[name] for p in then), name
        added = [p for p in now[name] if p not in then]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name


def test_flags_remain():
    now = surface.flags()
    assert "--no-uncoded" in RELEASED["flags"]["compare"]
    for command, then in RELEASED["flags"].items():
        assert set(then) <= set(now[command]), command


@pytest.mark.parametrize("name", surface.CASES)
def test_pmis_bits_and_precoded_grids_remain(name):
    stored = np.load(HERE / "0.1.0.npz")
    for i, found in enumerate(surface.outputs(name, stored["x"], stored["h"])):
        assert found.dtype == stored[f"{name}-{i}"].dtype
        np.testing.assert_allclose(found, stored[f"{name}-{i}"], atol=1e-5)


@pytest.mark.filterwarnings("ignore:Earlier slots")
def test_a_stored_run_goes_on_to_the_counts_of_its_release(tmp_path):
    """Both folders come from 0.1.0: a run of 24 slots a point, and the same one with 64."""
    (short,) = (HERE / "0.1.0-short").iterdir()
    shutil.copytree(short, tmp_path / short.name)
    wanted = cp.load_result(HERE / "0.1.0-long")
    result = cp.run(wanted.scenario, tmp_path / "{id}")
    assert result.decoder == "sionna"
    assert result.scenario.out == str(tmp_path / short.name)
    assert [point.slots for point in cp.load_result(short).points] == [24] * 4
    for found, row in zip(result.rows(), wanted.rows(), strict=True):
        assert (found["slots"], found["block_errors"]) == (64, row["block_errors"])
        assert found["gain_db"] == pytest.approx(row["gain_db"], abs=1e-4)
        # Another processor may round differently inside a block that fails anyway.
        assert found["ber"] == pytest.approx(row["ber"], rel=0.01)
