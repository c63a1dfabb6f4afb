"""Several reports on one evolving channel."""

import numpy as np
import pytest
import scipy.special
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.channels.catalog import open_source
from sionna_cp.channels.randomness import seeded
from sionna_cp.channels.slots import SlotDrawer

TRACKING = "tracking:bits=5,restart=4"
GAIN = cp.Scenario(
    study="gain",
    channel="rayleigh",
    ports=4,
    report_period=10,
    report_history=4,
    slots=1024,
    schemes=[TRACKING, "cp:bits=5", "egt"],
)


def gains_db(scenario, **options):
    return np.array([row["gain_db"] for row in cp.run(scenario, **options).rows()])


@pytest.mark.parametrize("delay", [0, 3])
def test_flat_channels_have_jakess_correlation_between_all_instants(delay):
    _, setup = open_source(GAIN.replace(speed_kmh=10, feedback_delay=delay))
    with seeded(0, 0):
        slots = SlotDrawer(setup)(4000)
    h = np.concatenate([slots.actual, slots.measured], axis=5).reshape(-1, 5)
    seconds = 5e-4 * np.array([0, *range(delay, delay + 40, 10)])
    wanted = scipy.special.j0(2 * np.pi * 10 / 3.6 * 3.5e9 / 3e8 * (seconds[:, None] - seconds))
    np.testing.assert_allclose(h.conj().T @ h / len(h), wanted, atol=0.02)


@pytest.mark.filterwarnings("ignore:The channels repeat")
def test_a_draw_is_scored_at_a_uniform_place_in_the_schedule(tmp_path):
    h = gaussian(0, 2, 4, 3) @ np.exp(0.01j * np.outer([-1, 0.3, 1], np.arange(43)))
    h /= np.sqrt(np.mean(np.abs(h[..., -1]) ** 2))
    np.save(tmp_path / "h.npy", h[None, None, :, None, :, :, None])
    codebook, wanted = cp.TrackingCodebook(2, bits=5, restart=4), []
    for first in range(0, 43, 14):
        pmi = None
        for symbol in range(first, 43, 14):
            pmi, gain, _ = cp.best_codeword(codebook, h[..., symbol], state=pmi)
        wanted.append(float(gain))
    assert np.ptp(wanted) > 0.3
    scenario = GAIN.replace(
        channel=None, channel_file=tmp_path / "h.npy", report_period=1, normalize_draws=True
    )
    tracked, plain, _ = (point.gain / 1024 for point in cp.run(scenario).points)
    assert tracked == pytest.approx(np.mean(wanted), abs=4 * np.std(wanted) / 32)
    assert plain == pytest.approx(wanted[-1], rel=1e-3)
    with pytest.raises(ValueError, match="85 symbols a draw .* 4 reports 2 slots apart, got 43"):  # noqa: RUF043
        cp.run(scenario.replace(report_period=2))


@pytest.mark.filterwarnings("ignore:report_period")
def test_noise_and_bit_errors_hit_every_report_and_leave_other_schemes_as_they_were():
    clean = gains_db(GAIN)
    assert clean[1] + 0.15 < clean[0] < clean[2]
    for fault in ({"snr_db": [-5]}, {"feedback_ber": 0.03}):
        faulty = gains_db(GAIN.replace(**fault))
        alone = GAIN.replace(schemes=["cp:bits=5"], report_period=None, report_history=16, **fault)
        assert faulty[1] == pytest.approx(gains_db(alone)[0], abs=1e-4)
        assert faulty[0] < clean[0] - 0.3
    # Errors in the last report alone would cost about as much as they cost plain codewords.
    assert clean[0] - faulty[0] > 1.3 * (clean[1] - faulty[1])


def test_link_adaptation_pays_for_the_streams_that_it_keeps_track_of():
    options = {"study": "compare", "link_adaptation": True, "snr_db": [-5], "slots": 32}
    tracked, plain, _ = cp.run(GAIN.replace(**options, resource_blocks=1)).rows()
    assert tracked["mean_streams"] < 1.5 and tracked["mean_feedback_bits"] == 10
    assert plain["mean_feedback_bits"] == 5 * plain["mean_streams"]
