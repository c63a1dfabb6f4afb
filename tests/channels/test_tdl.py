"""The tapped delay lines against the formulas of TS 38.101-4, B.2."""

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from drawing import transmissions

import sionna_cp as cp

TDL = cp.Scenario(study="gain", channel="tdl-c300", resource_blocks=1, schemes=["mrt"])


def slots_of(count, **options):
    return transmissions(TDL.replace(**options), count)[0]


def covariance(h):
    h = np.reshape(h, (len(h), -1))
    return h.T @ h.conj() / len(h)


def line(ends, count):
    return scipy.linalg.toeplitz(ends ** ((np.arange(count) / max(count - 1, 1)) ** 2))


@pytest.mark.parametrize(
    ("level", "alpha", "beta", "g"),
    [("xp-high", 0.9, 0.9, 0.3), ("xp-medium", 0.3, 0.6, 0.2), ("low", 0, 0, 0)],
)
def test_antennas_correlate_as_the_standard_says(level, alpha, beta, g):
    options = {"antenna_correlation": level, "steered_clusters": 0}
    h = slots_of(20_000, ports=12, panel_rows=2, rx=4, **options).actual[..., 0]
    tx, rx, same = np.kron(line(alpha, 3), line(alpha, 2)), line(beta, 2), np.eye(2)
    wanted = np.kron(np.kron(same, rx), np.kron(same, tx))
    wanted += g * np.kron(np.kron(np.diag([-1, 1]), rx), np.kron(1 - same, tx))
    np.testing.assert_allclose(covariance(h), wanted, atol=0.03)


def test_the_taps_have_their_delays_and_fade_as_jakes_says():
    slots = slots_of(4000, subcarrier_spacing_khz=120, feedback_delay=16, speed_kmh=30)
    delays = 1e-9 * np.array([0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595])
    powers = 10 ** (-np.array([6.9, 0, 7.7, 2.5, 2.4, 9.9, 8, 6.6, 7.1, 13, 14.2, 16]) / 10)
    now, then = (np.reshape(h, (-1, 12)) for h in (slots.actual, slots.measured))
    wanted = np.exp(-2j * np.pi * 120e3 * np.outer(range(12), delays)) @ powers / powers.sum()
    np.testing.assert_allclose(covariance(now)[:, 0], wanted, atol=0.025)
    rho = scipy.special.j0(2 * np.pi * 30 / 3.6 * 3.5e9 / 3e8 * 2e-3)
    assert np.mean(now * then.conj()) == pytest.approx(rho, abs=0.025)


def test_steering_turns_each_side_by_an_angle_of_its_own_once_in_five_seconds():
    options = {"ports": 16, "panel_rows": 2, "rx": 1, "speed_kmh": 0, "feedback_delay": 500}
    plain, steered = (slots_of(300, steered_clusters=n, **options) for n in (0, 1))
    d = np.reshape((steered.actual / plain.actual)[..., 0], (-1, 2, 4, 2))
    across, up = d[:, 0, 1, 0], d[:, 0, 0, 1]
    wanted = (across[:, None] ** np.arange(4))[..., None] * up[:, None, None] ** np.arange(2)
    np.testing.assert_allclose(d, np.stack([wanted] * 2, axis=1), atol=2e-3)
    assert max(abs(x.mean()) for x in (across, up, across**3 / up)) < 0.15
    moved = np.reshape((steered.actual / steered.measured)[..., 0], (-1, 2, 4, 2))[:, 0]
    angles = 1.2566e-3 * 250 * (np.arange(4)[:, None] + 3 * np.arange(2))
    np.testing.assert_allclose(moved * np.exp(-1j * angles), 1, atol=2e-3)


def test_two_clusters_share_the_power_and_the_second_turns_twice_as_fast():
    options = {"steered_clusters": 2, "antenna_correlation": "low", "speed_kmh": 0}
    slots = slots_of(4000, feedback_delay=2000, **options)
    now, then = (np.reshape(h, (-1, 4, 12)) for h in (slots.actual, slots.measured))
    turns = np.exp(1.2566j * np.arange(4))
    found = np.mean(now * then.conj(), axis=(0, 2))
    np.testing.assert_allclose(found, (turns + turns**2) / 2, atol=0.03)
