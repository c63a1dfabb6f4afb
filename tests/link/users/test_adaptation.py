"""Rank and link adaptation with several users, against one user and against decoding."""

import concurrent.futures

import numpy as np
import pytest
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.link import pairing

ADAPTED = cp.Scenario(
    channel="rayleigh", ports=4, resource_blocks=1, schemes=["type1", "mrt"], snr_db=[20], users=3,
    link_adaptation=True, slots=256, batch_size=64,
)  # fmt: skip
LOOP = ADAPTED.replace(outer_loop=True)


@pytest.mark.filterwarnings("ignore:The channels repeat")
@pytest.mark.parametrize(
    "options",
    [
        {"link_adaptation": True},
        {"link_adaptation": True, "pairing": "all", "harq": 2, "harq_delay": 0},
        {"mcs": 16, "streams": 2, "predicted": True, "harq": 3, "harq_delay": 0},
        {"mcs": 16, "streams": 2, "harq": 3, "harq_delay": 0},
    ],
    ids=str,
)
def test_users_on_orthogonal_channels_each_get_what_one_gets_at_its_share_of_the_power(
    tmp_path, options
):
    rows = np.linalg.qr(gaussian(0, 6, 6))[0].reshape(3, 2, 6)
    np.save(tmp_path / "h.npy", (rows * np.array([[1], [0.7]])).astype(np.complex64))
    scenario = cp.Scenario(
        channel_file=tmp_path / "h.npy", schemes=["mrt"], perfect_csi=True, resource_blocks=2,
        slots=48, batch_size=16, **options,
    )  # fmt: skip
    snrs_db = np.array([6.0, 14.0])
    alone = cp.run(scenario.replace(snr_db=snrs_db, pairing="greedy")).rows()
    shared = cp.run(scenario.replace(snr_db=snrs_db + 10 * np.log10(3), users=3)).rows()
    for one, all_three in zip(alone, shared, strict=True):
        assert (all_three["bits"], all_three["mean_layers"]) == (3 * one["bits"], 6)
        assert all_three["throughput_mbps"] == pytest.approx(3 * one["throughput_mbps"], rel=0.05)
        assert all_three["user_throughput_mbps"] == all_three["throughput_mbps"] / 3
    if "mcs" in options:
        assert [round(row["mean_transmissions"]) for row in shared] == [2, 1]


@pytest.mark.parametrize("serves_all", [False, True])
def test_greedy_adds_layers_as_a_plain_search_does(serves_all):
    rng, v = np.random.default_rng(0), gaussian(1, 30, 1, 6, 6, dtype=complex)
    v /= np.linalg.norm(v, axis=2, keepdims=True)
    snrs, ranks = -np.sort(-(10 ** rng.uniform(-1, 3, (30, 3, 2)))), rng.integers(1, 3, (30, 3))

    def rate(slot, layers):
        owners = np.repeat(range(3), layers)
        columns = [2 * user + i for user in range(3) for i in range(layers[user])]
        own, served = v[slot, 0][:, columns], np.count_nonzero(layers)
        w = own @ np.linalg.inv(own.conj().T @ own + 0.1 * np.eye(len(columns)))
        w /= np.linalg.norm(w, axis=0) * np.sqrt(served * layers[owners])
        powers = snrs[slot].ravel()[columns, None] * np.abs(own.conj().T @ w) ** 2
        hidden = 0.1 * snrs[slot].ravel()[columns] * (1 - 1 / served)
        return np.log2(
            1 + powers.diagonal() / (1 + hidden + powers.sum(1) - powers.diagonal())
        ).sum()

    rules = pairing.Rules(1, pairing.shannon_rate, 5, serves_all)
    found = pairing.greedy(pairing.Users(v, snrs, ranks, 0.1), np.ones(1), 0.1, rules)
    for slot in range(30):
        layers = np.full(3, int(serves_all))
        while layers.sum() < 5 and (open_users := np.flatnonzero(layers < ranks[slot])).size:
            best = max(layers + np.eye(3, dtype=int)[open_users], key=lambda x, i=slot: rate(i, x))
            if layers.any() and rate(slot, best) <= rate(slot, layers):
                break
            layers = best
        assert found[slot].tolist() == layers.tolist()
    assert set(found.ravel()) == {int(serves_all), 1, 2}


@pytest.mark.filterwarnings("ignore:The channels repeat", "ignore:.*asks for too much")
def test_the_schedule_does_not_depend_on_the_true_channel(tmp_path):
    """The two files have the same CSI-RS, and unrelated channels in the slot of the data."""
    rows = []
    for seed in (1, 2):
        earlier, later = gaussian(0, 96, 1, 2, 1, 4, 1, 1), gaussian(seed, 96, 1, 2, 1, 4, 1, 1)
        later *= np.linalg.norm(earlier) / np.linalg.norm(later)
        h = np.concatenate([earlier, earlier if seed == 1 else later], axis=5).repeat(14, axis=5)
        np.save(tmp_path / f"{seed}.npy", h.astype(np.complex64))
        own = {"channel": None, "channel_file": tmp_path / f"{seed}.npy", "slots": 32}
        rows += cp.run(ADAPTED.replace(schemes=["mrt"], feedback_delay=1, **own)).rows()
    assert rows[0]["bler"] < 0.4 and rows[1]["bler"] > 0.8
    assert all(rows[0][name] == rows[1][name] for name in ("bits", "mean_layers", "mean_served"))


def test_the_outer_loop_holds_its_target_and_more_freedom_does_not_lose():
    result = cp.run(LOOP)
    coarse, fine = rows = result.rows()
    assert all(0.05 < row["bler"] < 0.15 for row in rows) and not result.warnings()
    assert coarse["leakage"] > fine["leakage"] and coarse["mean_layers"] < fine["mean_layers"]
    for narrower in ({"users": 1}, {"streams": 1}):
        for row, other in zip(rows, cp.run(LOOP.replace(**narrower)).rows(), strict=True):
            assert row["throughput_mbps_high"] > other["throughput_mbps"]
    assert fine["throughput_mbps_low"] > coarse["throughput_mbps_high"]


def test_everything_at_once_resumes_to_the_same_counts(tmp_path):
    scenario = LOOP.replace(
        schemes=["type1", "tracking:bits=4,restart=2"], regularization="best", harq=2, slots=500,
        power_limit="antenna", csi_prediction="wiener", report_period=2, report_history=2,
        feedback_delay=2, feedback_ber=0.001, speed_kmh=10, pairing="all", users=2,
    )  # fmt: skip
    cp.run(scenario.replace(slots=37), tmp_path)
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        cp.run(scenario, tmp_path, executor=executor)
    result = cp.run(scenario)
    assert cp.load_result(tmp_path).points == result.points
    for row in result.rows():
        assert row["mean_served"] == 2 and row["peak_to_mean_db"] > 0
        assert row["bler"] < row["first_bler"]
        assert row["first_bler_low"] < 0.1 < row["first_bler_high"]
        assert row["worst_throughput_mbps"] < row["user_throughput_mbps"]
    assert {"layers", "worst-throughput"} <= result.figures().keys()
    assert "one cell" in result.summary() and "not counted as feedback" in result.summary()


@pytest.mark.parametrize("streams", [1, 2])
def test_predicted_errors_under_interference_are_within_half_a_decibel_of_decoded_ones(streams):
    scenario = ADAPTED.replace(
        link_adaptation=False, ports=8, schemes=["mrt"], users=2, pairing="all", streams=streams,
        mcs=8, resource_blocks=2, snr_db=range(2, 16),
    )  # fmt: skip
    decoded, predicted = (cp.run(scenario.replace(predicted=x)) for x in (False, True))
    assert predicted.snr_at_bler("mrt") == pytest.approx(decoded.snr_at_bler("mrt"), abs=0.5)


def test_a_predicted_floor_of_interference_draws_a_warning():
    scenario = ADAPTED.replace(
        link_adaptation=False, predicted=True, mcs=16, pairing="all", perfect_csi=True, slots=64
    )
    with pytest.warns(UserWarning, match="remain without noise, as when users interfere"):
        cp.run(scenario.replace(snr_db=[40]))
