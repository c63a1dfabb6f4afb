"""The filters against the Wiener filter that knows the channel's statistics."""

import numpy as np
import pytest
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.grid import PILOT_SYMBOLS, Subbands
from sionna_cp.link import wiener
from sionna_cp.link.pilots import data_pilots

DELAYS, POWERS = np.array([0, 0.3, 0.5, 1.2, 2.5]), np.array([0.4, 0.25, 0.2, 0.1, 0.05])


def waves(count, spread):
    """[paths, count]. The `spread` is in turns a subcarrier."""
    return np.sqrt(POWERS)[:, None] * np.exp(-2j * np.pi * spread * np.outer(DELAYS, range(count)))


def least_error(paths, no):
    powers = np.linalg.eigvalsh(paths.conj().T @ paths).clip(0)
    return np.mean(powers * no / (powers + no))


def power(z):
    return np.mean(np.abs(z) ** 2)


def pilot_symbols(h_eff, no):
    """[batch, rx, streams, 14, F] to [batch, rx, 2, F]."""
    y = (h_eff * data_pilots(h_eff.shape[-1], h_eff.shape[2])).sum(axis=2)[:, :, PILOT_SYMBOLS]
    return (y + no**0.5 * gaussian(9, *y.shape)).astype(np.complex64)


@pytest.mark.parametrize("count", [6, 52, 106])
@pytest.mark.parametrize("spread", [0.004, 0.04, 0.3])
@pytest.mark.parametrize("no", [3.0, 0.03])
def test_the_sounding_lies_between_the_best_filter_and_none(count, spread, no):
    paths = waves(count, spread)
    h = gaussian(0, 40, 16, 5) @ paths
    found = wiener.filter_sounding(np, h + no**0.5 * gaussian(1, *h.shape), no)
    best = least_error(paths, no)
    assert 0.9 * best < power(found - h) < min(1.02 * no / (1 + no), 1 if count < 9 else 0.85 * no)
    if spread < 0.01:
        assert power(found - h) < 2 * best


@pytest.mark.parametrize("streams", [1, 2])
@pytest.mark.parametrize("no", [1.0, 0.01])
def test_slow_pilots_come_near_the_best_filter_and_know_their_error(streams, no):
    paths = waves(24, 0.003)
    h = (gaussian(0, 100, 2, streams, 1, 13, 5) @ paths).reshape(100, 2, streams, 1, -1)
    h = np.repeat(h, 14, axis=3)
    found, told = wiener.filter_pilots(np, pilot_symbols(h, no), no, streams, Subbands(312, 24))
    best = least_error(paths[:, ::streams], no / streams / 2)
    assert 0.95 * best < power(found - h) < 1.5 * best
    assert told.mean() == pytest.approx(streams * power(found - h), rel=0.35)


@pytest.mark.parametrize("width", [12, 36, 48])
def test_no_estimate_crosses_a_change_of_precoder(width):
    h = np.repeat(gaussian(0, 8, 2, 1, 1, 144 // width), width, axis=-1) * np.ones((14, 1))
    found, _ = wiener.filter_pilots(np, pilot_symbols(h, 1e-4), 1e-4, 1, Subbands(144, width))
    assert np.abs(found - h).max() < 0.02


def test_a_doppler_shift_is_followed_beyond_the_pilots():
    h = gaussian(0, 8, 2, 1, 1, 1) * np.exp(0.2j * np.arange(14))[:, None] * np.ones(30)
    found, _ = wiener.filter_pilots(np, pilot_symbols(h, 1e-4), 1e-4, 1, Subbands(30, 30))
    assert np.abs(found - h).max() < 0.02


def test_filters_bring_gain_and_errors_towards_perfect_csi():
    scenario = cp.Scenario(
        channel="rayleigh", ports=4, resource_blocks=24, subband_rbs=4, schemes=["mrt"], mcs=2,
        predicted=True, snr_db=[-8], slots=64,
    )  # fmt: skip
    plain, filtered, known = (
        cp.run(scenario.replace(**x)).rows()[0]
        for x in ({}, {"estimator": "wiener"}, {"perfect_csi": True})
    )
    assert (plain["gain_db"] + 2 * known["gain_db"]) / 3 < filtered["gain_db"] < known["gain_db"]
    assert known["bler"] <= filtered["bler"] < (plain["bler"] + known["bler"]) / 2


def test_a_precoder_that_changes_inside_a_block_is_refused():
    class Halves(cp.DFTCodebook):
        precoders_per_subband = 2

    scenario = cp.Scenario(
        schemes=[Halves(8)], resource_blocks=1, csi_rs_density=2, estimator="wiener"
    )
    with pytest.raises(ValueError, match="filters whole resource blocks"):
        cp.run(scenario)
