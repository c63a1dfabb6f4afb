import numpy as np
import pytest
import scipy.stats
from drawing import measured_and_actual, rays
from frameworks import KEY, generator_state, tensor
from oracles import gaussian
from sionna.phy.channel import (
    cir_to_ofdm_channel,
    gen_single_sector_topology,
    subcarrier_frequencies,
)
from sionna.phy.channel.tr38901 import CDL, AntennaArray, UMa, UMi

import sionna_cp as cp
from sionna_cp.backend import on_tensorflow, randomness
from sionna_cp.backend.tr38901 import on_grid
from sionna_cp.channels.catalog import open_source

GAIN = cp.Scenario(study="gain", resource_blocks=1)


def draw(count, batch=0, **options):
    return measured_and_actual(GAIN.replace(**options), count, batch=batch)


def directions_deg(h):
    """The direction of the strongest wave on the first four ports, for each draw."""
    steps = (h[:, :, 1:4] * h[:, :, :3].conj()).sum(axis=(1, 2, 3, 4))
    return np.degrees(np.arcsin(np.angle(steps) / np.pi))


def test_each_draw_is_sionnas_cdl_with_the_panel_turned():
    h = rays(GAIN.replace(channel="cdl-d", sector_deg=120), 3)
    user = AntennaArray(1, 1, "dual", "cross", "omni", 3.5e9)
    station = AntennaArray(1, 4, "dual", "cross", "38.901", 3.5e9)
    for i, azimuth in enumerate(randomness.azimuths(KEY, 3, 120).numpy()):
        turned = {"bs_orientation": tensor([azimuth, 0, 0]), "max_speed": 3 / 3.6}
        turned["min_speed"] = turned["max_speed"]
        with randomness.seeded(0, 0):
            paths = CDL("D", 100e-9, 3.5e9, user, station, "downlink", **turned)(3, 1, 1.0)
        wanted = cir_to_ofdm_channel(subcarrier_frequencies(12, 30e3), *paths)
        np.testing.assert_allclose(h[i], wanted[i, 0, :, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "centre"),
    [
        ({"channel": "cdl-d"}, 0),
        ({"channel": "cdl-d-narrowband"}, 0),
        ({"channel": "rician", "k_factor_db": 40}, 20),
    ],
    ids=str,
)
def test_the_line_of_sight_is_uniform_in_the_sector(options, centre):
    spread = directions_deg(draw(300, sector_deg=90, **options)[1])
    assert scipy.stats.kstest(spread, "uniform", (centre - 45, 90)).pvalue > 0.01
    assert np.median(np.abs(directions_deg(draw(50, **options)[1]) - centre)) < 2


def test_a_delay_sees_the_same_turn():
    measured, actual = draw(20, channel="cdl-d", sector_deg=120, feedback_delay=1)
    np.testing.assert_allclose(directions_deg(measured), directions_deg(actual), atol=0.5)
    assert not np.allclose(measured, actual, atol=1e-3)


@pytest.mark.parametrize("channel", ["uma", "umi"])
def test_urban_cells_drop_a_new_user_for_each_slot(channel):
    assert open_source(GAIN.replace(channel=channel))[1].scenario.sector_deg == 120
    options = {"channel": channel, "feedback_delay": 1, "speed_kmh": 30}
    measured, actual = draw(100, **options)
    np.testing.assert_allclose((np.abs(actual) ** 2).mean(axis=(1, 2, 3, 4)), 1, rtol=1e-4)
    np.testing.assert_array_equal(draw(100, **options)[1], actual)
    # Horizontal motion gives a mean square Doppler shift just under half of the largest.
    largest = 2 * np.pi * (30 / 3.6) * 3.5e9 / 2.998e8 * 0.5e-3
    assert np.mean(np.abs(measured - actual) ** 2) == pytest.approx(0.45 * largest**2, rel=0.2)

    first, second = directions_deg(actual), directions_deg(draw(100, 1, **options)[1])
    assert first.std() > 20 and abs(np.corrcoef(first, second)[0, 1]) < 0.3
    assert directions_deg(draw(100, channel=channel, sector_deg=10)[1]).std() < 0.6 * first.std()


@pytest.mark.parametrize(
    "version", ["16.1", pytest.param("19.2", marks=pytest.mark.backend("torch"))]
)
@pytest.mark.parametrize(("model", "ghz"), [(UMa, 3.5), (UMi, 28)])
def test_an_urban_draw_is_sionnas(model, ghz, version):
    name, speed = model.__name__.lower(), 3 / 3.6
    h = rays(
        GAIN.replace(channel=name, carrier_ghz=ghz, ports=64, panel_rows=4, tr38901=version), 3
    )
    standard = {} if on_tensorflow() else {"spec_version": version}
    user = AntennaArray(1, 1, "dual", "cross", "omni", ghz * 1e9)
    station = AntennaArray(4, 8, "dual", "cross", "38.901", ghz * 1e9)
    plain = model(ghz * 1e9, "low", user, station, "downlink", False, False, **standard)
    with randomness.seeded(0, 0):
        speeds = {"min_ut_velocity": speed, "max_ut_velocity": speed}
        plain.set_topology(*gen_single_sector_topology(3, 1, name, **speeds))
        wanted = cir_to_ofdm_channel(subcarrier_frequencies(12, 30e3), *plain(1, 1.0))
    np.testing.assert_allclose(h, wanted[:, 0, :, 0], atol=1e-4)


def test_a_study_on_uma_resumes_with_delay_and_subbands(tmp_path):
    scenario = cp.Scenario(
        study="gain", channel="uma", ports=4, rx=1, resource_blocks=24, subband_rbs=8,
        feedback_delay=2, schemes=["type1"], batch_size=8, slots=24,
    )  # fmt: skip
    state = generator_state()
    cp.run(scenario.replace(slots=11), tmp_path)
    resumed = cp.run(scenario, tmp_path)
    assert resumed.points == cp.run(scenario).points and 3 < resumed.rows()[0]["gain_db"] < 6.03
    assert resumed.summary().startswith("UMa, 120-degree sector, 4 ports")
    assert generator_state() == state


@pytest.mark.parametrize("delays", [(3, 2, 2, 9), (3, 2, 2, 2, 5, 9)])
def test_the_way_from_paths_to_the_grid_is_sionnas(delays):
    a = gaussian(0, 3, 2, 2, 2, 5, 9, 4)
    tau = np.random.default_rng(0).uniform(0, 5e-6, delays).astype(np.float32)
    wanted = cir_to_ofdm_channel(subcarrier_frequencies(624, 30e3), tensor(a), tensor(tau))
    np.testing.assert_allclose(on_grid(a, tau, 30, 624), wanted, atol=1e-5)
