"""Programs written against a release, and what they stored, keep working."""

import json
import pathlib
import shutil

import keras
import numpy as np
import pytest
from oracles import lmmse_rate
from released import reports, surface

import sionna_cp as cp

pytestmark = pytest.mark.default_xla

HERE = pathlib.Path(__file__).parent
every_release = pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0"])


@every_release
def test_public_names_keep_their_arguments_and_defaults(release):
    released = json.loads((HERE / f"{release}.json").read_text())
    now = surface.public_names({name.split(".")[0] for name in released["names"]})
    assert set(released["names"]) <= set(now)
    for name, then in released["names"].items():
        if then is None:
            continue
        by_position = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        assert all(p in now[name] for p in then), name
        added = [p for p in now[name] if p not in then]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name


@every_release
def test_flags_remain(release):
    released = json.loads((HERE / f"{release}.json").read_text())
    now = surface.flags()
    assert "--no-uncoded" in released["flags"]["compare"]
    for command, then in released["flags"].items():
        assert set(then) <= set(now[command]), command


@pytest.mark.parametrize("name", [name for name in surface.CASES if name != "cp-two-streams"])
def test_pmis_bits_and_precoded_grids_remain(name):
    stored = np.load(HERE / "0.1.0.npz")
    for i, found in enumerate(surface.outputs(name, stored["x"], stored["h"])):
        assert found.dtype == stored[f"{name}-{i}"].dtype
        np.testing.assert_allclose(found, stored[f"{name}-{i}"], atol=1e-5)


def test_two_streams_keep_their_meaning_and_lose_no_rate():
    stored, name = np.load(HERE / "0.1.0.npz"), "cp-two-streams"
    pmi, bits, precoded, h_eff = (stored[f"{name}-{i}"] for i in range(4))
    np.testing.assert_array_equal(cp.FeedbackQuantizer(surface.CASES[name][0])(pmi), bits)
    found = cp.CodebookPrecoder(*surface.arguments(name))(stored["x"][:, :, :2], pmi)
    np.testing.assert_allclose(found, precoded, atol=1e-5)
    now, then = (
        lmmse_rate(x[:, 0, :, 0].transpose(0, 3, 4, 1, 2), 0.1).mean(axis=(1, 2))
        for x in (surface.outputs(name, stored["x"], stored["h"])[3], h_eff)
    )
    assert (now >= then).all()


@pytest.mark.parametrize("name", reports.FAMILIES)
def test_a_reports_bits_keep_their_meaning(name):
    release = "0.3.0" if name in reports.SINCE_0_3 else "0.2.0"
    stored = np.load(HERE / f"{release}-reports.npz")
    found = reports.precoders(name, stored[f"{name}-bits"])
    if name == "grassmannian":  # Another linear algebra library may turn the packing as a whole.
        found, wanted = (
            np.abs(x[0, ..., 0] @ x[0, ..., 0].conj().T) for x in (found, stored[name])
        )
        np.testing.assert_allclose(found, wanted, atol=1e-5)
    else:
        np.testing.assert_allclose(found, stored[name], atol=1e-6)


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_a_saved_model_opens_whole(release):
    model = keras.models.load_model(HERE / f"{release}.keras")
    stored = list(np.load(HERE / f"{release}-model.npz").values())
    for found, wanted in zip(model(stored[:4]), stored[4:], strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-5)


@pytest.mark.filterwarnings("ignore:Earlier slots")
@every_release
@pytest.mark.backend("tensorflow")
def test_a_stored_run_goes_on_to_the_counts_of_its_release(release, tmp_path):
    """Both folders come from the release: a run of 24 slots a point, and the same one with 64."""
    (short,) = (HERE / f"{release}-short").iterdir()
    shutil.copytree(short, tmp_path / short.name)
    wanted = cp.load_result(HERE / f"{release}-long")
    scenario = wanted.scenario if release == "0.1.0" else reports.RUNS[release].replace(slots=64)
    result = cp.run(scenario, tmp_path / "{id}")
    assert result.decoder == ("sionna" if release == "0.1.0" else "numba")
    assert result.scenario.out == str(tmp_path / short.name)
    assert {point.slots for point in cp.load_result(short).points} == {24}
    for found, row in zip(result.rows(), wanted.rows(), strict=True):
        assert (found["slots"], found["block_errors"]) == (64, row["block_errors"])
        assert found["gain_db"] == pytest.approx(row["gain_db"], abs=1e-4)
        # Another processor may round differently inside a block that fails anyway.
        assert found["ber"] == pytest.approx(row["ber"], rel=0.01)
