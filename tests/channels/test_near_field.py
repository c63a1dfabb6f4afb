"""The near-field channel against closed forms, and the codebooks that follow a channel model."""

import numpy as np
import pytest
import scipy.special
from frameworks import tensor
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.channels.near_field import spherical_waves
from sionna_cp.scenarios.resolving import resolve

NEAR = cp.Scenario(
    study="gain", channel="near-field", ports=64, rx=1, carrier_ghz=30,
    distance_m=[0.3, 3], resource_blocks=1, slots=256,
)  # fmt: skip


def test_each_path_has_the_phase_and_the_amplitude_of_its_exact_length():
    points, gains = np.array([20 + 35j, -30 + 60j, 4 + 15j]), gaussian(0, 3)
    moves, offsets = np.array([0, 0.3 - 0.2j, 5j]), np.array([-0.01, 0, 0.003])
    inputs = (tensor(np.complex64(x)[None]) for x in (points, gains, moves))
    found = np.asarray(spherical_waves(*inputs, (2, 32), offsets))[0]
    ports, user, wanted = np.linspace(-7.75, 7.75, 32)[:, None], points[0], 0
    antennas = user + np.array([-0.25, 0.25])[:, None, None] + moves
    for point, gain in zip(points, gains, strict=True):
        lengths = np.abs(antennas - ports)
        if point != user:
            lengths = np.abs(point - ports) + np.abs(antennas - point)
        amplitudes = 1 / np.abs(point - ports) / np.sqrt(np.mean(np.abs(point - ports) ** -2.0))
        phases = (lengths - abs(point) - abs(user - point))[..., None]
        phases = phases + (lengths[..., :1, None] - abs(user)) * offsets
        wanted = wanted + gain * amplitudes[..., None] * np.exp(-2j * np.pi * phases)
    np.testing.assert_allclose(found, wanted, atol=2e-4)


def test_far_away_the_waves_are_plane_and_their_angles_fill_the_sector():
    far = NEAR.replace(distance_m=[1e5, 1e6], k_factor_db=60, sector_deg=60)
    h = cp.sample_channels(far, 400)[:, 0, 0]
    sines = np.angle((h[:, 1:] * h[:, :-1].conj()).sum(axis=1)) / np.pi
    plane = h[:, :1] * np.exp(1j * np.pi * sines[:, None] * np.arange(64))
    np.testing.assert_allclose(h, plane, atol=0.02)
    angles = np.quantile(np.degrees(np.arcsin(sines)), [0, 0.25, 0.75, 1])
    np.testing.assert_allclose(angles, [-30, -15, 15, 30], atol=3)


def test_it_has_unit_power_its_k_factor_and_jakess_correlation_in_time():
    moving = NEAR.replace(
        ports=4, distance_m=[10, 30], k_factor_db=3, speed_kmh=10, csi_prediction="wiener",
        csi_rs_period=1, csi_rs_history=4,
    )  # fmt: skip
    h = cp.sample_channels(moving, 4096, history=True)[:, :, 0, 0, 0]
    power, k = np.abs(h) ** 2, 10**0.3
    assert power.mean() == pytest.approx(1, abs=0.04)
    assert power.var() == pytest.approx((2 * k + 1) / (k + 1) ** 2, abs=0.06)
    cycles = 10 / 3.6 / 0.01 * 0.5e-3 * np.arange(4)
    found = (h * h[:, :1].conj()).mean(axis=0)
    np.testing.assert_allclose(found, scipy.special.j0(2 * np.pi * cycles), atol=0.06)


def test_focusing_beats_dft_beams_and_chirps_match_the_polar_grid():
    schemes = ["dft:oversampling=16", "polar:bits=10", "chirp:bits=10", "egt"]
    result = cp.run(NEAR.replace(schemes=schemes))
    dft, polar, chirp, egt = (row["gain_db"] for row in result.rows())
    assert dft + 1 < chirp < egt and abs(chirp - polar) < 0.15
    assert "0.3 to 3 m at 30 GHz" in result.summary() and not result.warnings()


def test_the_codebooks_follow_the_range_of_distances_and_warn_of_another_array():
    close = NEAR.replace(distance_m=[0.3, 0.4], schemes=["chirp:bits=9", "chirp:bits=9,nearest=30"])
    fitted, for_far_users = (row["gain_db"] for row in cp.run(close).rows())
    assert fitted > for_far_users + 0.5
    of_scheme, of_channel = resolve(close.replace(polarization="dual")).cautions
    assert "for one line of ports" in of_scheme and "has one polarisation" in of_channel


@pytest.mark.filterwarnings("ignore:.*asks for too much")
def test_chirps_and_trellises_serve_moving_users_under_link_adaptation(tmp_path):
    scenario = NEAR.replace(
        study="compare", ports=16, rx=2, users=2, link_adaptation=True, snr_db=[10], slots=32,
        feedback_delay=1, schemes=["chirp:bits=6", "trellis:bits=40"], perfect_csi=True,
    )  # fmt: skip
    result = cp.run(scenario, tmp_path)
    coarse, fine = result.rows()
    assert coarse["throughput_mbps"] > 0 and coarse["sgcs"] < fine["sgcs"]
    assert cp.load_result(tmp_path) == result


def test_rotation_uses_the_channels_covariance_and_pays_for_it_under_a_per_antenna_limit():
    scenario = cp.Scenario(
        study="gain", channel="rayleigh", ports=8, panel_rows=2, rx=1, tx_correlation=0.8, slots=512
    )
    h = cp.sample_channels(scenario, 20_000)[:, 0, 0]
    measured = cp.RotatedCodebook(cp.CPCodebook(8, 2), h.conj().T @ h)
    scenario = scenario.replace(schemes=["cp:k=2", "rotated:k=2", measured])
    plain, rotated, sampled = (row["gain_db"] for row in cp.run(scenario).rows())
    assert rotated == pytest.approx(sampled, abs=0.02) and rotated > plain + 0.5
    limited = cp.run(scenario.replace(power_limit="antenna")).rows()
    assert limited[1]["gain_db"] < limited[0]["gain_db"] == pytest.approx(plain)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distance_m": [30, 3]}, "the nearest distance and then the farthest"),
        ({"distance_m": 3}, "must be two numbers"),
        ({"panel_rows": 2}, "one line of ports"),
        ({"channel": "uma"}, "distance_m applies only to the near-field channel"),
        ({"schemes": ["rotated:k=2"]}, "Only the rayleigh channel has a known covariance"),
        ({"channel": "rician", "distance_m": None, "schemes": ["polar:bits=8"]}, "nearest=300"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cp.run(NEAR.replace(**options))
