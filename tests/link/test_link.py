import numpy as np
import pytest
from frameworks import seed_datasets
from oracles import all_cp_words, all_words, gains, gaussian, qpsk_ber
from sionna.phy import config
from sionna.phy.channel import CIRDataset, RayleighBlockFading
from sionna.phy.utils import sim_ber

import sionna_cp as cp
from sionna_cp.backend import on_tensorflow

SMALL = {"channel": "rayleigh", "ports": 4, "resource_blocks": 1}


def test_uncoded_qpsk_on_rayleigh_equals_theory():
    h = gaussian(0, 100_000, 1, 4)
    gain = {
        "cp:k=2": gains(h, all_cp_words(4, 2, 5)).max(axis=-1),
        "type1": gains(h, all_words(cp.Type1Codebook(2))[..., 0]).max(axis=-1),
        "egt": np.abs(h).sum(axis=(1, 2)) ** 2 / 4,
        "mrt": (np.abs(h) ** 2).sum(axis=(1, 2)),
        "random": np.abs(h[:, 0, 0]) ** 2,
    }
    scenario = cp.Scenario(
        **SMALL, rx=1, schemes=list(gain), modulation="qpsk", uncoded=True, perfect_csi=True,
        snr_db=[-3, 2], slots=10_000, batch_size=512,
    )  # fmt: skip
    for row in cp.run(scenario).rows():
        wanted = qpsk_ber(gain[row["scheme"]] * 10 ** (row["snr_db"] / 10))
        assert row["ber"] == pytest.approx(wanted, rel=0.05)
        assert row["ebno_db"] == pytest.approx(row["snr_db"] - 10 * np.log10(2))
        assert (row["slots"], row["bits"]) == (10_000, 10_000 * 288)


def test_link_serves_sim_ber_in_a_graph_with_fresh_draws():
    config.seed = 1
    scenario = cp.Scenario(**SMALL, modulation="qpsk", uncoded=True, perfect_csi=True)
    link = cp.Link(scenario, cp.CPCodebook(4, 2))
    mode = {"graph_mode": "graph"} if on_tensorflow() else {}
    ber, _ = sim_ber(link, [-6.0], 16, 200, verbose=False, **mode)
    gain = gains(gaussian(0, 40_000, 2, 4), all_cp_words(4, 2, 5)).max(axis=-1)
    assert float(ber[0]) == pytest.approx(qpsk_ber(gain * 2 * 10**-0.6), rel=0.05)


def test_two_decoded_streams_agree_with_the_prediction():
    scenario = cp.Scenario(**SMALL, schemes=["type1"], streams=2, mcs=5, slots=512)
    scenario = scenario.replace(resource_blocks=2)
    decoded, predicted = cp.run(scenario), cp.run(scenario.replace(predicted=True))
    blers = [row["bler"] for row in decoded.rows()]
    assert blers[0] > 0.8 and blers[-1] < 0.05
    assert predicted.snr_at_bler("type1") == pytest.approx(decoded.snr_at_bler("type1"), abs=1)
    first, second = decoded.rows()[0], predicted.rows()[0]
    assert (first["method"], second["method"], second["ber"]) == ("decoded", "predicted", None)
    # TS 38.214 5.1.3.2: 576 symbols of 16QAM at rate 378/1024 make a block of 848 bits.
    assert first["bits"] == second["bits"] == 512 * 848
    last = decoded.rows()[-1]
    assert last["throughput_mbps"] == pytest.approx(848 * (1 - last["bler"]) / 500)


def test_link_adaptation_raises_rank_and_rate_with_snr():
    scenario = cp.Scenario(
        **SMALL, schemes=["cp:k=2"], link_adaptation=True, perfect_csi=True,
        snr_db=[-30, -3, 10, 45], slots=128,
    )  # fmt: skip
    hopeless, low, middle, high = cp.run(scenario).rows()
    assert hopeless["throughput_mbps"] == 0
    assert low["mean_streams"] < 1.5 < middle["mean_streams"] <= high["mean_streams"] == 2
    assert middle["bler"] < 0.1 and low["throughput_mbps"] < middle["throughput_mbps"]
    assert high["throughput_mbps"] == pytest.approx(2 * 144 * 8 * 948 / 1024 / 500, rel=0.03)
    assert (high["feedback_bits"], high["mean_feedback_bits"]) == (10, 10)
    assert low["mean_feedback_bits"] == pytest.approx(5 * low["mean_streams"])


def test_any_sionna_channel_model():
    scenario = cp.Scenario(study="gain", schemes=["mrt"], resource_blocks=1, slots=1024)
    (row,) = cp.run(scenario, channel_model=RayleighBlockFading(3, 1, 1, 4)).rows()
    assert row["gain_db"] == pytest.approx(10 * np.log10(4), abs=0.25)

    def rays():
        for taps in gaussian(0, 64, 1, 1, 1, 4, 1, 1):
            yield 1e-7 * taps, np.zeros((1, 1, 1), np.float32)

    (row,) = cp.run(scenario, channel_model=CIRDataset(rays, 32, 1, 1, 1, 4, 1, 1)).rows()
    assert row["gain_db"] == pytest.approx(10 * np.log10(4), abs=0.01)
    with pytest.raises(ValueError, match="one transmitter, got 2"):
        cp.run(scenario, channel_model=RayleighBlockFading(1, 1, 2, 4))


def test_a_dataset_with_its_own_batch_size_is_sampled_evenly():
    def route():
        for amplitude in np.geomspace(1, 0.1, 512, dtype=np.float32):
            yield np.full((1, 1, 1, 4, 1, 1), amplitude, np.complex64), np.zeros((1, 1, 1), "f")

    seed_datasets()
    scenario = cp.Scenario(study="gain", schemes=["mrt"], resource_blocks=1, batch_size=128)
    dataset = CIRDataset(route, 512, 1, 1, 1, 4, 1, 1)
    (row,) = cp.run(scenario.replace(slots=1024), channel_model=dataset).rows()
    assert row["gain_db"] == pytest.approx(10 * np.log10(4), abs=0.5)


@pytest.mark.backend("tensorflow")
def test_a_graph_refuses_a_dataset_with_too_small_a_batch():
    import tensorflow as tf

    def route():
        yield np.ones((1, 1, 1, 4, 1, 1), np.complex64), np.zeros((1, 1, 1), "f")

    link = cp.Link(cp.Scenario(uncoded=True), "mrt", CIRDataset(route, 64, 1, 1, 1, 4, 1, 1))
    with pytest.raises(tf.errors.InvalidArgumentError, match="must give batch_size draws"):
        tf.function(link)(65, 0.0)


@pytest.mark.backend("tensorflow")
@pytest.mark.parametrize(("scheme", "streams"), [("egt", 2), ("mrt", 1), ("sum", 2)])
@pytest.mark.default_xla
def test_a_batch_size_that_the_graph_does_not_know(scheme, streams):
    import tensorflow as tf

    scenario = cp.Scenario(channel="rayleigh", resource_blocks=1, uncoded=True, streams=streams)
    specs = [tf.TensorSpec([], tf.int32), tf.TensorSpec([])]
    link = tf.function(cp.Link(scenario, scheme).__call__, input_signature=specs)
    config.seed = 0
    bits, decoded = link(19, 40.0)
    assert len(bits) == 19 and np.array_equal(bits, decoded)


def test_unquantised_streams_are_never_the_same_vector(tmp_path):
    np.save(tmp_path / "h.npy", np.tile(np.diag([1, 0.2 + 0j]), (16, 1, 1)))
    eigenvectors = cp.TableCodebook(np.eye(2)[None])
    scenario = cp.Scenario(
        channel_file=str(tmp_path / "h.npy"), channel_axes="draws,rx,tx", streams=2, snr_db=[8, 20],
        schemes=["mrt", eigenvectors, "egt"], modulation="qpsk", coderate=0.5, perfect_csi=True,
    )  # fmt: skip
    with pytest.warns(UserWarning, match="The channels repeat"):
        rows = cp.run(scenario.replace(slots=32)).rows()
    bler = {(row["scheme"], row["snr_db"]): row["bler"] for row in rows}
    assert bler["mrt", 8] == bler[rows[2]["scheme"], 8] == bler["egt", 20] == 0
