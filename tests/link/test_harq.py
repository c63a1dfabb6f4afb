import numpy as np
import pytest
from drawing import transmissions
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.results.counts import Counts
from sionna_cp.scenarios.resolving import resolve

PLAIN = cp.Scenario(
    channel="rayleigh", ports=4, resource_blocks=1, schemes=["type1"], snr_db=[2], slots=100,
    batch_size=64,
)  # fmt: skip
HARQ = PLAIN.replace(harq=4)


def test_the_first_transmissions_are_those_without_harq_and_every_slot_counts(tmp_path):
    cp.run(HARQ.replace(slots=37), tmp_path)
    (plain,), result = cp.run(PLAIN).rows(), cp.run(HARQ, tmp_path)
    assert result.points == cp.run(HARQ).points
    (row,) = result.rows()
    assert row["bler"] < 0.1 < 0.5 < row["first_bler"] == plain["bler"]
    tries = row["mean_transmissions"]
    assert row["mean_transmissions_low"] < tries < row["mean_transmissions_high"]
    assert row["throughput_mbps"] == pytest.approx(
        row["bits"] / 100 * (1 - row["bler"]) / tries / 500
    )
    assert row["ebno_db"] == pytest.approx(plain["ebno_db"] + 10 * np.log10(tries))
    assert "first BLER" in result.summary() and "transmissions" in result.figures()


def test_both_receivers_combine_alike():
    scenario = HARQ.replace(snr_db=[-1], slots=64)
    ours, theirs = (cp.run(scenario.replace(decoder=x)).points[0] for x in ("numba", "sionna"))
    assert 3 < ours.block_errors < 60 and abs(ours.block_errors - theirs.block_errors) <= 1
    assert abs(ours.transmissions - theirs.transmissions) <= 2


@pytest.mark.filterwarnings("ignore:The channels repeat")
def test_on_a_steady_channel_a_block_takes_about_the_slots_that_capacity_asks(tmp_path):
    """1.9 bits an element, where capacity is 4.1, 1.6, 1.0 and 0.3. The code is 1.5 dB off."""
    np.save(tmp_path / "h.npy", np.ones((1, 1, 2), np.complex64))
    scenario = cp.Scenario(
        channel_file=tmp_path / "h.npy", schemes=["mrt"], perfect_csi=True, slots=16, harq=4,
        snr_db=np.array([-7, 0, 3, 12]) - 3, harq_delay=0,
    )  # fmt: skip
    rows = cp.run(scenario).rows()
    assert [round(row["mean_transmissions"]) for row in rows] == [4, 3, 2, 1]
    assert [row["bler"] for row in rows] == [1, 0, 0, 0]
    with pytest.raises(ValueError, match=r"harq_delay = 8 \(with 0 the channel stays"):
        cp.run(scenario.replace(harq_delay=8))


@pytest.mark.filterwarnings("ignore:The channels repeat")
def test_a_retransmission_meets_the_later_channel_with_a_report_of_its_own(tmp_path):
    """The first slot is dead, and the next is at right angles to it."""
    h = np.repeat([[1e-4, 1], [1e-4, -1]], 14, axis=1) * gaussian(0, 1)
    np.save(tmp_path / "h.npy", h.astype("F").reshape(1, 1, 1, 1, 2, 28, 1))
    scenario = cp.Scenario(
        channel_file=tmp_path / "h.npy", schemes=["mrt"], perfect_csi=True, slots=8, harq=2,
        snr_db=[10], harq_delay=1, modulation="qpsk", coderate=0.2,
    )  # fmt: skip
    (row,) = cp.run(scenario).rows()
    assert (row["first_bler"], row["bler"]) == (1, 0)


def test_intervals_cover_the_truth():
    chances = np.array([[0.5, 0.2, 0.1, 0.05, 0.15], [0.97, 0.01, 0, 0, 0.02]])
    tries, rng, covered = np.array([1, 2, 3, 4, 4]), np.random.default_rng(0), []
    mbps = (1 - chances[:, 4]) / (chances @ tries)
    setup = resolve(HARQ.replace(schemes=["type1", "mrt"]))
    for _ in range(150):
        result = cp.Result.start(setup, None)
        for scheme, p in enumerate(chances):
            fates = rng.choice(5, 150, p=p)
            outcomes = {
                "gain": np.ones(150),
                "sent_bits": np.full(150, 500),
                "block_errors": fates == 4,
            }
            result.points.append(Counts(scheme, 2.0))
            result.points[-1].add(outcomes | {"transmissions": tries[fates]}, slice(None))
        lead = result.differences()[-1]
        covered.append([lead["low"] <= mbps[1] - mbps[0] <= lead["high"]])
        for name, truths in {
            "throughput_mbps": mbps,
            "mean_transmissions": chances @ tries,
        }.items():
            for row, truth in zip(result.rows(), truths, strict=True):
                covered[-1].append(row[f"{name}_low"] <= truth <= row[f"{name}_high"])
    assert np.mean(covered, axis=0).min() > 0.92 and np.mean(covered) < 0.99


@pytest.mark.parametrize("options", [{"study": "gain"}, {"uncoded": True}], ids=str)
def test_harq_needs_a_coded_block(options):
    with pytest.raises(ValueError, match="as it sends further parity bits of a coded block"):
        cp.run(HARQ.replace(**options))


@pytest.mark.parametrize(("mcs", "snrs_db"), [(4, [-7, -5]), (22, [2, 5])])
def test_predicted_retransmissions_are_within_half_a_decibel_of_decoded_ones(mcs, snrs_db):
    scenario = HARQ.replace(mcs=mcs, resource_blocks=2, perfect_csi=True, slots=256)
    decoded = cp.run(scenario.replace(snr_db=snrs_db)).rows()
    around = [snr_db + step for snr_db in snrs_db for step in (-0.5, 0.5)]
    predicted = cp.run(scenario.replace(snr_db=around, predicted=True)).rows()
    for row, worse, better in zip(decoded, predicted[::2], predicted[1::2], strict=True):
        assert 1.5 < row["mean_transmissions"] < 3.8
        for name, sign in (("mean_transmissions", -1), ("throughput_mbps", 1)):
            assert sign * worse[name] < sign * row[name] < sign * better[name]


def test_under_link_adaptation_a_retransmission_keeps_its_block_and_mends_it(tmp_path):
    scenario = PLAIN.replace(
        link_adaptation=True, outer_loop=True, feedback_delay=2, speed_kmh=30, snr_db=[15],
        slots=512, harq=4,
    )  # fmt: skip
    cp.run(scenario.replace(slots=70), tmp_path)
    result = cp.run(scenario, tmp_path)
    (row,), (plain,) = result.rows(), cp.run(scenario.replace(harq=1)).rows()
    assert result.points == cp.run(scenario).points and not result.warnings()
    assert (row["bits"], row["first_bler"]) == (plain["bits"], plain["bler"])
    assert row["bler"] < 0.005 and row["first_bler_low"] < 0.1 < row["first_bler_high"]
    assert 1 + row["first_bler"] <= row["mean_transmissions"] < 1.2
    assert row["throughput_mbps_low"] < row["throughput_mbps"] < row["throughput_mbps_high"]


def test_each_transmission_is_normalised_by_its_own_power():
    scenario = HARQ.replace(ports=2, rx=1, normalize_draws=True, speed_kmh=60)
    slots = transmissions(scenario, 200)
    for each in slots:
        power = np.mean(np.abs(each.actual) ** 2, axis=(1, 2, 3, 4, 5, 6))
        np.testing.assert_allclose(power, 1, rtol=1e-5)
    assert np.mean(np.abs(slots[-1].actual - slots[0].actual) ** 2) > 1
