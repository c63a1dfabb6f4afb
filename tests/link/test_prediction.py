"""CSI prediction and reports over several intervals, in the studies."""

import re

import numpy as np
import pytest
import scipy.special
from drawing import transmissions
from frameworks import tensor
from keras import ops
from sionna.phy import config

import sionna_cp as cp
from sionna_cp.scenarios.resolving import resolve

TIMING = {"feedback_delay": 2, "report_period": 8, "report_ageing": True, "csi_rs_period": 3}
GAIN = cp.Scenario(
    study="gain", channel="rayleigh", ports=4, rx=1, speed_kmh=30, csi_prediction="wiener",
    schemes=["mrt", "mrt:intervals=4"], slots=512, **TIMING,
)  # fmt: skip
LINK = GAIN.replace(study="compare", resource_blocks=1, snr_db=[6], slots=64, batch_size=64)


def column(scenario, name="gain_db", **options):
    return np.array([row[name] for row in cp.run(scenario, **options).rows()])


def jakes(slots):
    return scipy.special.j0(2 * np.pi * 30 / 3.6 * 3.5e9 / 299_792_458 * 5e-4 * slots)


def test_the_csi_rs_of_all_reports_lie_at_their_instants():
    tracked = GAIN.replace(schemes=["tracking:bits=5,restart=2"], report_history=2, csi_rs_period=4)
    scenario = tracked.replace(csi_rs_history=3, report_ageing=False)
    (slots,), history = transmissions(scenario, 4000), resolve(scenario).stages.measure.history
    assert slots.measured.shape[5] == 5  # The two reports share a CSI-RS.
    found = np.mean(slots.measured * np.conj(slots.actual), axis=(0, 1, 2, 3, 4, 6))
    ages = np.array([[10, 6, 2], [18, 14, 10]])
    np.testing.assert_allclose(found[np.array(history)], jakes(ages), atol=0.025)


def test_mrt_on_jakess_fading_nears_the_gain_of_the_ideal_predictor():
    """With a correlation of rho between the CSI and the channel, MRT gains 1 + (n - 1) rho^2."""
    past, ahead = 3 * np.arange(-7, 1), 9
    b = jakes(ahead - past)
    ideal = b @ np.linalg.solve(jakes(past[:, None] - past) + 0.01 / 6 * np.eye(8), b)
    one_slot = {"feedback_delay": ahead, "report_period": None, "report_ageing": False}
    scenario = GAIN.replace(ports=32, snr_db=[20], schemes=["mrt"], **one_slot)
    held = scenario.replace(csi_prediction="none", csi_rs_period=None)
    stale_db, ideal_db = 10 * np.log10(1 + 31 * np.array([jakes(ahead) ** 2, ideal]))
    assert column(held)[0] == pytest.approx(stale_db, abs=0.4)
    assert 0.95 < (column(scenario)[0] - stale_db) / (ideal_db - stale_db) < 1


def two_paths(symbols):
    """Return a channel [ports, symbols] whose best precoder turns once in 16 slots."""
    turns = np.exp(2j * np.pi * np.outer([1, -1], np.arange(symbols)) / (14 * 32))
    return (np.array([[1, 1], [1, -1], [1j, 1], [1, 1j]]) @ turns / np.sqrt(2)).astype("F")


@pytest.mark.filterwarnings("ignore:The channels repeat")
@pytest.mark.parametrize("kind", ["file", "model"])
def test_each_slot_of_the_users_channels_gets_the_precoder_of_its_interval(kind, tmp_path):
    h = two_paths(14 * 32)
    np.save(tmp_path / "h.npy", h[None, None, None, None, :, :, None])

    def model(size, steps, rate):
        a = np.broadcast_to(h[:, None, :steps], (size, 1, 1, 1, 4, 1, steps))
        return tensor(a), ops.zeros([size, 1, 1, 1])

    def best_gain(slots):
        rows = h[:, 14 * (23 + slots)].T
        return np.linalg.eigvalsh(rows.conj().T @ rows / len(rows))[-1]

    own = {"channel_file": tmp_path / "h.npy"} if kind == "file" else {"resource_blocks": 1}
    schemes = [f"mrt:intervals={n}" for n in (1, 2, 8)]
    scenario = GAIN.replace(channel=None, speed_kmh=None, schemes=schemes, **own)
    found = column(scenario, channel_model=model if kind == "model" else None)
    wanted = [np.mean([*map(best_gain, np.split(np.arange(8), n))]) for n in (1, 2, 8)]
    assert np.diff(10 * np.log10(wanted)).min() > 0.15
    np.testing.assert_allclose(found - found[-1], 10 * np.log10(wanted / wanted[-1]), atol=0.06)


def test_a_short_file_is_refused_with_the_reason(tmp_path):
    np.save(tmp_path / "h.npy", two_paths(100)[None, None, None, None, :, :, None])
    with pytest.raises(ValueError, match="csi_rs_history = 8 and csi_rs_period = 3, got 100"):
        cp.run(GAIN.replace(channel=None, channel_file=tmp_path / "h.npy"))


@pytest.mark.filterwarnings("ignore:.* has no effect", "ignore:.* the same CSI")
def test_a_sweep_pairs_held_and_predicted_reports_on_the_same_channels():
    scenario = GAIN.replace(channel="cdl-c", resource_blocks=2, slots=256, report_history=1)
    rows = cp.sweep(scenario, {"speed_kmh": [0, 30], "csi_prediction": ["none", "wiener"]}).rows()
    at_rest, (held, predicted) = np.reshape([row["gain_db"] for row in rows], (2, 2, 2))
    np.testing.assert_allclose(at_rest, at_rest[0, 0], atol=2e-3)
    assert held[0] == pytest.approx(held[1], abs=1e-4)
    assert held[0] + 0.5 < predicted[0] < predicted[1] - 0.1


def test_link_adaptation_chooses_on_the_predicted_channel():
    scenario = LINK.replace(link_adaptation=True, schemes=["mrt:intervals=8"], rx=2, snr_db=[15])
    (predicted,) = cp.run(scenario.replace(report_period=8, feedback_delay=0)).rows()
    held = {"csi_prediction": "none", "csi_rs_period": None, "schemes": ["mrt"]}
    with pytest.warns(UserWarning, match="asks for too much"):
        (stale,) = cp.run(scenario.replace(feedback_delay=0, **held)).rows()
    assert predicted["bler"] < stale["bler"] - 0.1
    assert predicted["throughput_mbps"] > 1.3 * stale["throughput_mbps"]


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"users": 3, "study": "gain", "snr_db": [20]}, "sum_rate"),
        ({"harq": 2, "power_limit": "phase", "feedback_ber": 1e-3, "csi_snr_db": 30}, "gain_db"),
    ],
)
def test_intervals_pay_in_other_studies_too(options, name):
    schemes = ["mrt", "mrt:intervals=4", "sum:bits=40,intervals=4"]
    one, four, quantised = column(LINK.replace(schemes=schemes, **options), name)
    assert one < quantised and one + 0.3 < four


def test_tracking_builds_on_predicted_reports():
    schemes = ["sum:bits=12,intervals=2", "sum:bits=12,intervals=2,tracking=true,restart=4"]
    fresh, tracked = column(GAIN.replace(schemes=schemes, speed_kmh=3, report_history=4, slots=128))
    assert tracked > fresh + 0.1


def test_the_link_for_sim_ber_predicts_too():
    scenario, rates = LINK.replace(uncoded=True, modulation="qpsk", perfect_csi=True), []
    for scheme in ("mrt", "mrt:intervals=4"):
        config.seed = 1
        rates.append(np.mean(np.not_equal(*map(np.asarray, cp.Link(scenario, scheme)(256, 0.0)))))
    assert rates[1] < 0.7 * rates[0]


class Extrapolation:
    """A codec that sends 3 bits of phase for each port and interval, from the last two CSI-RS."""

    def encode(self, h, no):
        self.seen = h
        before, last = h[:, -2:, :, 0].mean(axis=2).transpose(1, 0, 2)
        ahead = last[:, None] + (last - before)[:, None] * np.array([[0.5], [1.0]])
        phases = np.round(-np.angle(ahead) * 4 / np.pi).astype(int) % 8
        return (phases[..., None] >> np.arange(3) & 1).reshape(len(h), 24)

    def decode(self, bits):
        return np.exp(0.25j * np.pi * bits.reshape(-1, 2, 1, 4, 1, 3) @ [1, 2, 4])


def test_a_codec_gets_the_past_csi_rs_that_sample_channels_gives():
    ends = Extrapolation()
    codec = cp.FeedbackCodec(
        ends.encode, ends.decode, num_bits=24, num_ant=4, history=True, intervals=2
    )
    timing = {"csi_prediction": "none", "feedback_delay": 0, "report_period": 4, "snr_db": [30]}
    scenario = GAIN.replace(schemes=["psk:m=8", codec], slots=1024, batch_size=1024, **timing)
    held, extrapolated = column(scenario)
    assert extrapolated > held + 0.15
    true, noisy = (cp.sample_channels(scenario, 1024, snr_db=x, history=True) for x in (None, 30))
    assert np.mean(np.abs(noisy - true) ** 2) == pytest.approx(1e-3, rel=0.05)
    for h in (ends.seen, noisy):
        assert h.shape == (1024, 8, 6, 1, 4)
        found = np.mean(h * h[:, -1:].conj(), axis=(0, 2, 3, 4))
        np.testing.assert_allclose(found, jakes(3 * np.arange(-7, 1)), atol=0.06)


def test_a_codec_without_history_is_trained_on_the_middle_of_the_period():
    scenario = GAIN.replace(snr_db=[30], report_period=3)
    history = cp.sample_channels(scenario, 64, snr_db=30, history=True)
    predictor = cp.CSIPredictor(3 * np.arange(-7, 1), [3])
    wanted = predictor(history.transpose(0, 3, 4, 1, 2)[:, None, :, None], 1e-3)
    found = cp.sample_channels(scenario, 64, snr_db=30).transpose(0, 2, 3, 1)
    np.testing.assert_allclose(found, np.asarray(wanted)[:, 0, :, 0, :, 0], atol=0.01)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({}, None),
        ({"speed_kmh": 120}, "389 Hz, which alias. .* csi_rs_period to 2 or less"),
        ({"speed_kmh": 60, "csi_rs_period": 5}, "195 Hz, which come close to aliasing"),
        ({"csi_rs_period": 10}, "csi_rs_period to 8 or less"),
        ({"csi_prediction": "none"}, "mrt:intervals=4 has 4 intervals, but without csi_prediction"),
        ({"report_ageing": False}, "used in only 1 slot. Set report_ageing"),
    ],
)
def test_a_setting_that_defeats_prediction_draws_a_warning(options, warning):
    found = resolve(GAIN.replace(**options)).cautions
    assert len(found) == bool(warning) and all(re.search(warning, x) for x in found)


def test_prediction_averages_the_noise_of_a_user_at_rest():
    slow = GAIN.replace(speed_kmh=0, snr_db=[-5], schemes=["mrt"], estimator="wiener")
    with pytest.warns(UserWarning, match="has no effect"):
        held, predicted = (column(slow.replace(csi_prediction=x))[0] for x in ("none", "wiener"))
    assert held + 0.3 < predicted < 10 * np.log10(4) + 0.3
