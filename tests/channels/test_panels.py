"""The panel that is simulated is the one that is printed, and that the codebooks are built for."""

import json

import numpy as np
import pytest
from drawing import measured_and_actual
from frameworks import tensor
from keras import ops
from oracles import gaussian
from sionna.phy.channel import RayleighBlockFading
from sionna.phy.channel.tr38901 import CDL, AntennaArray, PanelArray, UMi

import sionna_cp as cp
from sionna_cp.backend.tr38901 import transmit_array
from sionna_cp.channels import panels
from sionna_cp.channels.catalog import open_source
from sionna_cp.results.corrections import outdated
from sionna_cp.studies.run import _as_asked, folder_named

GAIN = cp.Scenario(study="gain", resource_blocks=1, schemes=["cp:bits=6"])
USER = AntennaArray(1, 1, "dual", "cross", "omni", 3.5e9)


class Positions:
    """A model whose channel at each port tells where the port is, and its polarisation."""

    def __init__(self, rows, columns, polarization, **more):
        kind = "cross" if polarization == "dual" else "V"
        self._tx_array = array = PanelArray(rows, columns, polarization, kind, "omni", 3e8, **more)
        _, y, z = array.ant_pos.numpy().T
        second = ~np.isin(np.arange(len(y)), array.ant_ind_pol1)
        self.gains = (10 + y + 100 * second + 1j * z).astype("F")[:, None, None]

    def __call__(self, size, steps, rate):
        return tensor(np.tile(self.gains, [size, 1, 1, 1, 1, 1, 1])), ops.zeros([size, 1, 1, 1])


def test_sionnas_models_show_their_transmit_array():
    station = AntennaArray(2, 2, "dual", "cross", "38.901", 3.5e9)
    for direction, array, ports in [("downlink", station, 8), ("uplink", USER, 2)]:
        arrays = USER, station, direction
        for model in (CDL("A", 1e-7, 3.5e9, *arrays), UMi(3.5e9, "low", *arrays)):
            assert transmit_array(model, ports) is array
            assert transmit_array(model, 4) is None


@pytest.mark.parametrize(
    ("array", "options", "panel", "warning"),
    [
        ((2, 2, "dual"), {}, (8, 2, 2), None),
        ((2, 4, "single"), {}, (8, 2, 1), None),
        ((2, 2, "dual"), {"panel_rows": 1}, (8, 1, 2), "panel_rows = 1 is used, although"),
        ((1, 8, "single"), {"polarization": "dual"}, (8, 1, 2), "polarization = dual is used"),
        ((1, 8, "single"), {"schemes": ["type1"]}, (8, 1, 2), "one polarisation"),
    ],
)
def test_a_models_panel_is_read_unless_it_is_set(array, options, panel, warning):
    source, setup = open_source(GAIN.replace(**options), Positions(*array))
    assert setup.panel[:3] == panel
    assert [warning in caution for caution in source.cautions] == [True] * bool(warning)


def test_several_panels_become_one():
    model = Positions(2, 2, "dual", num_rows=2, num_cols=3)
    source, setup = open_source(GAIN.replace(schemes=["dft"]), model)
    assert setup.panel[:3] == (48, 4, 2) and "6 panels are taken as one" in source.cautions[0]
    h = source.draw(1, 0).h[0, 0, :, 0, 0].reshape(2, 6, 4)
    assert (np.diff(h.real, axis=0) > 0).all() and (np.diff(h.real, axis=1) > 0).all()
    assert (np.diff(h.imag, axis=2) < 0).all() and not np.diff(h.real, axis=2).any()
    kept = open_source(GAIN.replace(schemes=["dft"], port_order="row,column,pol"), model)[0]
    assert not kept.cautions and kept.identity != source.identity


def test_a_model_that_hides_its_array_says_what_is_assumed():
    model = RayleighBlockFading(1, 1, 1, 8)
    (caution,) = open_source(GAIN, model)[0].cautions
    assert "4 x 1 x 2" in caution and "panel_rows, polarization" in caution
    for options in ({"panel_rows": 1}, {"schemes": ["mrt"]}):
        assert not open_source(GAIN.replace(**options), model)[0].cautions


def test_one_of_a_models_transmitters_serves_and_its_delays_are_seconds():
    a = gaussian(0, 1, 1, 1, 2, 4, 2, 1)

    def model(size, steps, rate):
        tau = tensor([[0.1, 0.3], [0, 0]]) * ops.ones([size, 1, 1, 1])
        return ops.repeat(a, size, axis=0), tau

    scenario = GAIN.replace(schemes=["mrt"], transmitter=1)
    source = open_source(scenario, model)[0]
    wanted = a[0, 0, 0, 1, :, :, 0].sum(axis=1)
    found = source.draw(1, 0).h[0, 0, :, 0, 0]
    np.testing.assert_allclose(found, 2 * wanted / np.linalg.norm(wanted), atol=1e-5)
    assert not source.cautions
    assert "microseconds" in open_source(scenario.replace(transmitter=0), model)[0].cautions[0]


@pytest.mark.parametrize("sector_deg", [0, 90])
def test_rician_has_the_rows_that_are_asked_for(sector_deg):
    options = {"channel": "rician", "k_factor_db": 60, "panel_rows": 2, "sector_deg": sector_deg}
    h = measured_and_actual(GAIN.replace(**options), 5)[1][:, 0, :, 0, 0].reshape(5, 4, 2)
    np.testing.assert_allclose(h[..., 0], h[..., 1], atol=0.01)
    steps = h[:, 1:, 0] / h[:, :-1, 0]
    wanted = steps[:, :1] if sector_deg else np.exp(1j * np.pi * np.sin(np.radians(20)))
    np.testing.assert_allclose(steps / wanted, 1, atol=0.01)


def test_the_other_flat_channels_have_rows_too():
    h = cp.FlatChannel.rayleigh(1, 6, 0.6, tx_rows=2).sample(20_000)[:, 0]
    column, row = np.divmod(np.arange(6), 2)
    apart = abs(column[:, None] - column) + abs(row[:, None] - row)
    np.testing.assert_allclose(h.T @ h.conj() / len(h), 0.6**apart, atol=0.03)
    planar, line = (
        cp.FlatChannel.narrowband_cdl(1, 8, "D", tx_rows=2),
        cp.FlatChannel.narrowband_cdl(1, 4, "D"),
    )
    np.testing.assert_allclose(planar.transmit[:, ::2], line.transmit)
    # CDL-D's direct path leaves at a zenith of 98.5 degrees, and the second row lies lower.
    lower = np.exp(-1j * np.pi * np.cos(np.radians(98.5)))
    np.testing.assert_allclose(planar.sight[:, 1::2], lower * line.sight)


def started(scenario, model=None):
    source, setup = open_source(scenario, model)
    return cp.Result.start(setup, source.identity)


def as_released(scenario, model=None):
    """The record that 0.2.0 began with: Sionna's order, the default panel and no correction."""
    explicit = {"panel_rows": int(scenario.panel_rows), "polarization": str(scenario.polarization)}
    order = None if scenario.channel else scenario.port_order or panels.SIONNAS_ORDER
    record = started(scenario.replace(**explicit, port_order=order), model)
    record.scenario, record.corrected = record.scenario.replace(port_order=scenario.port_order), []
    return cp.Result.from_record(json.loads(json.dumps(record.to_record())))


@pytest.mark.parametrize(
    ("source", "options", "is_cautioned", "goes_on"),
    [
        ("quadriga", {"schemes": ["type1"]}, True, False),
        ("quadriga", {"schemes": ["cp:k=2"]}, True, False),
        ("quadriga", {"schemes": ["mrt"]}, False, True),
        ("quadriga", {"port_order": "pol,column"}, False, True),
        ("quadriga", {"polarization": "single"}, False, True),
        ("deepmimo", {}, True, False),
        ("deepmimo", {"schemes": ["cp:k=2"]}, False, True),
        ("deepmimo", {"schemes": ["cp:k=2"], "panel_rows": 2}, True, False),
        ("deepmimo", {"polarization": "single"}, False, True),
        ((2, 2, "dual"), {}, True, False),
        ((2, 2, "dual"), {"panel_rows": 2}, False, True),
        ((2, 2, "dual"), {"schemes": ["cp:k=2"]}, False, True),
        ((1, 4, "dual"), {}, True, True),  # Only the model itself can tell that all was well.
        (None, {"channel": "rician", "panel_rows": 2}, True, False),
        (None, {"channel": "rayleigh", "panel_rows": 2}, False, True),
        (None, {"channel": "rician"}, False, True),
    ],
    ids=str,
)
def test_only_stored_runs_that_were_touched_start_anew(
    tmp_path, source, options, is_cautioned, goes_on
):
    scenario, model = GAIN.replace(**options), None
    if isinstance(source, str):
        np.save(
            tmp_path / "h.npy",
            gaussian(0, *{"quadriga": (2, 8, 12, 5), "deepmimo": (5, 2, 8, 12)}[source]),
        )
        scenario = scenario.replace(channel_file=tmp_path / "h.npy", channel_layout=source)
    elif source:
        model = type("CDL", (Positions,), {})(*source)
    old, new = as_released(scenario, model), started(scenario, model)
    assert bool(outdated(old)) == is_cautioned and not outdated(new)
    folder = folder_named(tmp_path / "{id}", old.identity())
    asked = _as_asked(new, scenario).identity()
    assert (folder_named(tmp_path / "{id}", asked) == folder) == goes_on
    old.save(folder)
    if goes_on:
        assert new.stored_part(folder) is not None
    else:
        with pytest.raises(ValueError, match="It was left as it is"):
            new.stored_part(folder)
