"""Power limits, and the measures of a precoder that is not equal-gain."""

import numpy as np
import pytest
from frameworks import tensor
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.grid import Subbands
from sionna_cp.link.power import peak_to_mean, within_limit
from sionna_cp.link.similarity import Similarity

BAND = Subbands(312, 96)
WIDE = cp.Scenario(channel="rayleigh", ports=4, resource_blocks=26, subband_rbs=8, streams=2)


def test_each_limit_on_several_streams_and_subbands():
    w = gaussian(0, 5, 1, 4, 2, 4)
    w[0, 0, 0] = 0
    w /= np.sqrt(2) * np.linalg.norm(w, axis=2, keepdims=True)
    load, shares = (np.abs(w) ** 2).sum(axis=3, keepdims=True), np.array([8, 8, 8, 2]) / 26
    for limit, wanted in {
        "total": w,
        "antenna": w / np.sqrt(4 * load.max(axis=2, keepdims=True)),
        "band": w / np.sqrt(4 * (load @ shares).max(axis=2))[..., None, None],
        "phase": np.exp(1j * np.angle(w)) / np.sqrt(8),
    }.items():
        found = within_limit(tensor(w[:, 0]), limit, BAND)
        np.testing.assert_allclose(found, wanted[:, 0], atol=1e-6)
    np.testing.assert_allclose(
        peak_to_mean(w[:, 0], BAND), 4 * load.max(axis=2)[:, 0, 0] @ shares, rtol=1e-5
    )


def test_mrt_meets_closed_forms_and_equal_gain_schemes_do_not_change(tmp_path):
    h = gaussian(0, 64, 1, 4)
    np.save(tmp_path / "h.npy", h)
    scenario = cp.Scenario(
        study="gain", channel_file=tmp_path / "h.npy", schemes=["mrt", "type1", "egt"]
    )
    total, antenna, phase = (
        cp.run(scenario.replace(power_limit=x)) for x in ("total", "antenna", "phase")
    )
    power = np.abs(h[:, 0]) ** 2 / np.mean(np.abs(h) ** 2)
    peaks, egt = power.max(axis=1) / power.mean(axis=1), np.sqrt(power).sum(axis=1) ** 2 / 4
    found = [result.points[0].gain for result in (total, antenna, phase)]
    assert found == pytest.approx(
        [power.sum(), power.sum(axis=1) @ (1 / peaks), egt.sum()], rel=1e-5
    )
    assert total.points[1:] == antenna.points[1:] == phase.points[1:]
    mrt, _, equal = antenna.rows()
    assert (mrt["peak_to_mean_db"], equal["peak_to_mean_db"]) == (
        pytest.approx(10 * np.log10(peaks.mean()), abs=1e-3),
        0,
    )
    assert (mrt["sgcs"], equal["sgcs"]) == pytest.approx(
        (1, np.mean(egt / power.sum(axis=1))), abs=1e-5
    )
    assert "antenna power limit" in antenna.summary() and "SGCS" in total.summary()


def test_link_adaptation_knows_of_the_limit():
    options = {"link_adaptation": True, "perfect_csi": True, "snr_db": [5], "slots": 128}
    scenario = cp.Scenario(
        channel="rayleigh", ports=4, resource_blocks=2, schemes=["mrt"], **options
    )
    (total,), (limited,) = (
        cp.run(scenario.replace(power_limit=x)).rows() for x in ("total", "antenna")
    )
    assert limited["throughput_mbps"] < 0.9 * total["throughput_mbps"] and limited["bler"] < 0.1


def test_a_scaled_down_precoder_is_charged_only_the_sounding_noise_that_it_passes():
    """One port of 8 loses 9 dB to the limit. 9 dB more gives the same data, and better sounding."""
    scenario = cp.Scenario(
        channel="rayleigh",
        schemes=[cp.TableCodebook(np.eye(8)[:1].repeat(2, axis=0))],
        link_adaptation=True,
        streams=1,
        slots=256,
    )
    (total,) = cp.run(scenario.replace(snr_db=[2])).rows()
    (limited,) = cp.run(scenario.replace(snr_db=[11.03], power_limit="antenna")).rows()
    assert limited["throughput_mbps"] > total["throughput_mbps"]


def test_sgcs_holds_half_subbands_to_the_eigenvectors_of_whole_ones():
    h = gaussian(0, 3, 2, 4, 312)
    rows = [h[..., i : i + 96].swapaxes(2, 3).reshape(3, -1, 4) for i in range(0, 312, 96)]
    best = np.stack([np.linalg.svd(x)[2][:, 0].conj() for x in rows], axis=-1)
    halves = best.repeat(2, axis=-1)[:, :, None, :7]
    np.testing.assert_allclose(
        Similarity(h[:, :, :, None], BAND, 1)(halves, range(3)), 1, atol=1e-5
    )


def test_half_subbands_and_varying_lengths_in_the_link():
    scenario = WIDE.replace(
        channel="cdl-d",
        delay_spread_ns=300,
        schemes=["etype2:r=2", "type2"],
        slots=16,
        batch_size=16,
        uncoded=True,
        snr_db=[10],
        perfect_csi=True,
    )
    ours, sionnas = (cp.run(scenario.replace(decoder=name)) for name in ("numba", "sionna"))
    for row, other in zip(ours.rows(), sionnas.rows(), strict=True):
        assert row["gain_db"] == pytest.approx(other["gain_db"], abs=1e-4) and row["gain_db"] > 4
        assert row["bit_errors"] == pytest.approx(other["bit_errors"], abs=2)
    sizes = (
        cp.EType2Codebook(2, rank=2, r=2).report_bits(7),
        cp.Type2Codebook(2, rank=2).report_bits(4),
    )
    assert tuple(ours.feedback_bits) == sizes
    assert f"up to {sizes[1]}" in ours.summary()
    # A weight of amplitude 0 saves its 3-bit phase on 4 subbands. A report has 6 that can be.
    zero_weights = (sizes[1] - row["mean_feedback_bits"]) * row["slots"] / 12
    assert zero_weights.is_integer() and 0 < zero_weights < 6 * row["slots"]


def test_link_adaptation_climbs_through_the_ranks_of_type1():
    options = {"link_adaptation": True, "perfect_csi": True, "snr_db": [-10, 40], "slots": 16}
    scenario = cp.Scenario(
        channel="rayleigh",
        ports=4,
        rx=4,
        streams=4,
        resource_blocks=1,
        schemes=["type1"],
        **options,
    )
    low, high = cp.run(scenario).rows()
    assert low["mean_streams"] < 1.5 and high["mean_streams"] > 3.5 and high["feedback_bits"] == 5
