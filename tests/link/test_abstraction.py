import importlib.resources
import json

import numpy as np
import pytest
import scipy.stats
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.link.abstraction import curves
from sionna_cp.scenarios.scenario import BACKOFFS_DB
from sionna_cp.studies.outer_loop import margin_for

SMALL = cp.Scenario(channel="rayleigh", ports=4, resource_blocks=1, schemes=["cp:k=2"])


def test_the_loss_of_qpsk_is_that_of_the_binary_gaussian_channel():
    for sinr_db in (-10, 0, 7):
        llr = scipy.stats.norm(2 * 10 ** (sinr_db / 10), 2 * 10 ** (sinr_db / 20))
        wanted = llr.expect(lambda x: np.logaddexp(0, -x) / np.log(2))
        assert curves.equivalent_sinr_db(np.array(wanted), 2) == pytest.approx(sinr_db, abs=0.01)


@pytest.mark.parametrize("table", [1, 2])
def test_the_fitted_waterfalls_pass_through_sionnas_tables(table):
    path = importlib.resources.files("sionna") / f"sys/bler_tables/PDSCH_table{table}.json"
    for mcs, entry in json.loads(path.read_text())["category"]["1"]["index"][str(table)][
        "MCS"
    ].items():
        for size in (500, 2000):
            sinrs, wanted = np.array(entry["SNR_db"]), np.array(entry["CBS"][str(size)]["BLER"])
            low, high = (
                curves.block_error_rate(sinrs + x, table, int(mcs), size) for x in (0.4, -0.4)
            )
            assert (low - 0.01 <= wanted).all() and (wanted <= high + 0.01).all(), mcs


def test_the_top_mcs_has_no_floor_and_link_adaptation_reaches_it():
    scenario = SMALL.replace(perfect_csi=True, snr_db=[40, 60], slots=128, streams=1)
    fixed = cp.run(scenario.replace(mcs=27, predicted=True)).rows()
    assert [row["bler"] for row in fixed] == [0, 0]
    assert cp.run(scenario.replace(link_adaptation=True)).rows()[1]["bits"] == fixed[1]["bits"]


@pytest.mark.parametrize("axis", ["time", "frequency"])
def test_errors_of_interpolation_give_a_floor_and_a_warning(axis, tmp_path):
    """Two waves whose phases part by a different amount in each draw."""
    steps = (
        np.arange(14)[:, None] + np.zeros(12)
        if axis == "time"
        else np.arange(12) + np.zeros((14, 1))
    )
    rates = np.linspace(0, 0.25 if axis == "time" else 1.0, 128)[:, None, None, None, None]
    h = sum(
        gaussian(i, 128, 2, 4, 1, 1) * np.exp(sign * 1j * rates * steps)
        for i, sign in enumerate((1, -1))
    )
    np.save(tmp_path / "h.npy", h[:, None, :, None])
    scenario = SMALL.replace(
        channel=None, channel_file=tmp_path / "h.npy", mcs=16, snr_db=[40], slots=128,
        streams=1 if axis == "time" else 2,
    )  # fmt: skip
    decoded = cp.run(scenario).rows()[0]["bler"]
    with pytest.warns(
        UserWarning, match="At 40 dB, many predicted errors would remain without noise"
    ):
        predicted = cp.run(scenario.replace(predicted=True)).rows()[0]["bler"]
    # As the warning says, the floor errs on the high side.
    assert 0.15 < decoded <= predicted < 2 * decoded


def test_the_outer_loop_holds_the_target_and_resumes(tmp_path):
    scenario = SMALL.replace(
        link_adaptation=True, feedback_delay=2, speed_kmh=30, snr_db=[15, 18], slots=512
    )
    with pytest.warns(UserWarning, match="asks for too much.*Set outer_loop"):
        assert all(row["bler_low"] > 0.17 for row in cp.run(scenario).rows())
    scenario = scenario.replace(outer_loop=True, slots=2048)
    cp.run(scenario.replace(slots=70, snr_db=[18]), tmp_path)
    result = cp.run(scenario, tmp_path)
    assert all(0.05 < row["bler"] < 0.15 and row["backoff_db"] > 0 for row in result.rows())
    assert result.rows() == cp.run(scenario).rows() and not result.warnings()


def test_link_adaptation_allows_for_noisy_pilots_on_many_receive_antennas():
    scenario = SMALL.replace(
        rx=8, streams=1, resource_blocks=4, link_adaptation=True, snr_db=[0, 3, 6], slots=128
    )
    with pytest.warns(UserWarning, match="this many receive antennas"):
        rows = cp.run(scenario).rows()
    assert all(row["bler_low"] < 0.1 for row in rows)
    assert rows[0]["throughput_mbps"] < rows[1]["throughput_mbps"] < rows[2]["throughput_mbps"]


def test_the_margin_stays_small_where_none_meets_the_target():
    falling = scipy.stats.norm.sf(BACKOFFS_DB, 1)
    assert margin_for(falling) == pytest.approx(1 + 1.28, abs=0.1)
    assert margin_for(0.5 + falling / 2) == pytest.approx(1 + 1.75, abs=0.1)
    assert margin_for(0 * falling) == 0


@pytest.mark.parametrize("estimator", ["ls", "wiener"])
def test_a_precoder_is_not_rated_on_the_noise_that_it_fits(estimator):
    """On one sounded subcarrier, MRT seems to gain all of the noise on 32 ports."""
    scenario = SMALL.replace(
        ports=32, rx=1, schemes=["mrt"], link_adaptation=True, snr_db=[-3], slots=128
    )
    (row,) = cp.run(scenario.replace(estimator=estimator)).rows()
    assert row["bler_low"] < 0.1 and row["bits"] > 128 * 2 * 144 * 0.31
