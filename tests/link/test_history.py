"""Several reports on one evolving channel."""

import numpy as np
import pytest
import scipy.special
from drawing import transmissions
from frameworks import tensor
from keras import ops
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.scenarios.resolving import resolve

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
    (slots,) = transmissions(GAIN.replace(speed_kmh=10, feedback_delay=delay), 4000)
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
    assert tracked["mean_streams"] < 1.5 and tracked["mean_feedback_bits"] == 5 + 10
    assert plain["mean_feedback_bits"] == 5 * plain["mean_streams"]


AGEING = {"report_period": 80, "report_history": 1, "report_ageing": True}


def test_mrt_over_a_report_period_follows_jakes():
    scenario = GAIN.replace(rx=1, schemes=["mrt", "random"], slots=8192, **AGEING)
    rho = scipy.special.j0(2 * np.pi * 3 / 3.6 * 3.5e9 / 3e8 * 5e-4 * np.arange(80))
    wanted = 10 * np.log10([np.mean(1 + 3 * rho**2), 1])
    np.testing.assert_allclose(gains_db(scenario), wanted, atol=0.12)


@pytest.mark.parametrize("kind", ["cdl-d", "umi", "file", "model"])
def test_each_draw_has_an_age_of_its_own_and_retransmissions_move_on(kind, tmp_path):
    """The draws are matched with those of every fixed delay."""
    moving = gaussian(0, 1, 4, 1) * np.exp(0.01j * np.arange(14 * 12)).astype("F")
    np.save(tmp_path / "h.npy", moving[None, None, :, None, :, :, None])

    def model(size, steps, rate):
        a = np.broadcast_to(moving[:, None, :, None, :steps], (size, 1, 1, 1, 4, 1, steps))
        return tensor(a), ops.zeros([size, 1, 1, 1])

    def draw(**options):
        built_in = {"channel": kind, "speed_kmh": 30}
        where = {"file": {"channel_file": tmp_path / "h.npy"}, "model": {}}.get(kind, built_in)
        scenario = cp.Scenario(ports=4, rx=1, resource_blocks=1, **where, **options)
        return transmissions(scenario, 90, model if kind == "model" else None)

    def change(h, slots):
        return np.reshape(h[..., :1, :] / slots.actual[..., :1, :], (90, -1))

    aged, again = draw(feedback_delay=1, harq=2, harq_delay=5, **AGEING | {"report_period": 3})
    fixed = [change(x.measured, x) for (x,) in (draw(feedback_delay=delay) for delay in (1, 2, 3))]
    matches = np.isclose(fixed, change(aged.measured, aged), rtol=0.01).all(axis=-1)
    assert (matches.sum(axis=0) == 1).all() and matches.sum(axis=1).min() > 18
    # At the greatest age, the retransmission's report is 2 slots after the first data.
    soon, next_one = draw(harq=2, harq_delay=2)
    # Each transmission has a scale of its own, so only the shape of the change is compared.
    found, wanted = (
        x / np.linalg.norm(x, axis=1, keepdims=True)
        for x in (change(again.measured, aged), change(next_one.actual, soon))
    )
    np.testing.assert_allclose(found[matches[2]], wanted[matches[2]], rtol=0.01)


@pytest.mark.parametrize(("streams", "bits"), [(1, 6), (2, 18)])
def test_link_adaptation_pays_for_a_track_of_each_rank(streams, bits):
    scenario = cp.Scenario(
        schemes=["tracking:bits=6"], link_adaptation=True, streams=streams, report_period=5
    )
    assert cp.Result.start(resolve(scenario), None).feedback_bits == [bits]
