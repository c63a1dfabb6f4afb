"""Several users' blocks, the statistics over slots, and resumed runs."""

import concurrent.futures

import numpy as np
import pytest
import scipy.special
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.link.compiled import equalizer
from sionna_cp.results.counts import Counts
from sionna_cp.scenarios.resolving import resolve

LINK = cp.Scenario(
    channel="rayleigh", ports=4, resource_blocks=1, schemes=["type1", "mrt"], snr_db=[8], users=3,
    slots=96, batch_size=64,
)  # fmt: skip


def test_the_equaliser_of_one_stream_is_lmmse():
    h, y, noise = gaussian(0, 2, 3, 1, 300), gaussian(1, 2, 1, 300), np.full((1, 300), 0.2)
    x_hat, sinr = np.empty((1, 2, 1, 300), "f"), np.empty((1, 1, 300), "f")
    parts = (np.stack([x.real, x.imag]) for x in (y, h))
    equalizer.equalize_one(*parts, noise, np.zeros(1, int), 1, x_hat, sinr)
    h = h[:, :, 0].transpose(2, 0, 1)
    filters = np.linalg.solve(h @ h.conj().mT + 0.2 * np.eye(2), h)[..., 1].conj()
    passed = (filters * h[..., 1]).sum(axis=1).real
    np.testing.assert_allclose(sinr[0, 0], passed / (1 - passed), rtol=1e-4)
    wanted = (filters * y[:, 0].T).sum(axis=1) / passed
    np.testing.assert_allclose(x_hat[0, 0, 0] + 1j * x_hat[0, 1, 0], wanted, atol=1e-4)


@pytest.mark.filterwarnings("ignore:The channels repeat")
def test_the_interference_is_the_other_users_symbols(tmp_path):
    """Without zero forcing, two real beams 60 degrees apart leak half of each other's amplitude."""
    angles = np.radians([[0], [60]])
    np.save(tmp_path / "h.npy", np.stack([np.cos(angles), np.sin(angles)], -1).astype("F"))
    scenario = cp.Scenario(
        channel_file=tmp_path / "h.npy", users=2, pairing="all", regularization=1e6, slots=64,
        uncoded=True, modulation="qpsk", perfect_csi=True, snr_db=[10],
    )  # fmt: skip
    beams = cp.TableCodebook(np.hstack([np.cos(angles), np.sin(angles)]))
    (row,) = cp.run(scenario.replace(schemes=[beams])).rows()
    wanted = scipy.special.ndtr(-np.sqrt(10) * np.array([0.5, 1.5])).mean()
    assert row["ber"] == pytest.approx(wanted, rel=0.04)
    assert row["bits"] == 64 * 2 * 72 * 12 * 2


@pytest.mark.parametrize("pairing", ["all", "greedy"])
def test_better_knowledge_loses_fewer_blocks(pairing):
    receivers = [{}, {"estimator": "wiener"}, {"perfect_csi": True}]
    rows = [cp.run(LINK.replace(pairing=pairing, **x)).rows() for x in receivers]
    blers = np.array([[row["bler"] for row in pair] for pair in rows])
    assert (np.diff(blers, axis=0) < 0).all() and (blers[:, 1] < blers[:, 0]).all()
    for row in rows[0]:
        blocks = row["mean_served"] * row["slots"]
        assert row["block_errors"] == pytest.approx(row["bler"] * blocks)
        delivered = row["bits"] * (1 - row["bler"])
        assert row["throughput_mbps"] == pytest.approx(delivered / row["slots"] / 500)


def test_both_receivers_decode_and_combine_two_streams_of_each_user_alike():
    scenario = LINK.replace(
        schemes=["type1"], streams=2, rx=4, users=2, snr_db=[6], harq=2, slots=64
    )
    ours, theirs = (cp.run(scenario.replace(decoder=x)).points[0] for x in ("numba", "sionna"))
    assert 64 < ours.served == theirs.served < 128 and 20 < ours.first_errors < 110
    assert abs(ours.first_errors - theirs.first_errors) <= 1
    assert abs(ours.block_errors - theirs.block_errors) <= 1
    assert ours.gain == pytest.approx(theirs.gain, rel=1e-5)


@pytest.mark.parametrize("study", ["compare", "gain"])
def test_runs_resume_extend_and_go_to_an_executor(study, tmp_path):
    scenario = LINK.replace(study=study, snr_db=[8, 12])
    unbroken = cp.run(scenario)
    cp.run(scenario.replace(slots=37, snr_db=[12], schemes=["mrt"]), tmp_path)
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        cp.run(scenario, tmp_path, executor=executor)
    assert cp.load_result(tmp_path).rows() == unbroken.rows()


@pytest.mark.filterwarnings("ignore:The channel model")
def test_a_channel_model_gives_each_user_a_draw():
    from sionna.phy.channel import RayleighBlockFading

    scenario = LINK.replace(study="gain", slots=512)
    model = RayleighBlockFading(1, 2, 1, 4)
    own = cp.run(scenario.replace(channel=None), channel_model=model).rows()
    for ours, theirs in zip(cp.run(scenario).rows(), own, strict=True):
        assert ours["sum_rate"] == pytest.approx(theirs["sum_rate"], abs=0.3)


def test_a_sorted_file_does_not_keep_a_slots_users_apart(tmp_path):
    """Half of the draws have each of two beams, so half of all pairs share one."""
    beams = np.repeat([[1, 1], [1, -1]], 256, axis=0) * np.exp(1j * np.arange(512))[:, None]
    np.save(tmp_path / "h.npy", beams[:, None].astype("F"))
    scenario = cp.Scenario(
        study="gain", channel_file=tmp_path / "h.npy", users=2, schemes=["mrt"], snr_db=[20],
        perfect_csi=True,
    )  # fmt: skip
    (row,) = cp.run(scenario).rows()
    assert row["slots"] == 256 and row["mean_served"] == pytest.approx(1.5, abs=0.08)


def test_intervals_cover_the_truth_where_a_slots_blocks_fail_together():
    rng, setup, covered = np.random.default_rng(0), resolve(LINK.replace(schemes=["mrt"])), []
    truths = {"bler": 0.2, "ber": 0.02, "throughput_mbps": 1.6}
    for _ in range(200):
        served, fails = rng.integers(1, 4, 100), rng.random(100) < 0.2
        outcomes = {"gain": np.ones(100), "served": served, "sent_bits": 500 * served}
        outcomes |= {"block_errors": served * fails, "bit_errors": 50 * served * fails}
        result = cp.Result.start(setup, None)
        result.points.append(Counts(0, 8.0))
        result.points[0].add(outcomes, slice(None))
        (row,) = result.rows()
        covered.append([row[f"{x}_low"] <= truths[x] <= row[f"{x}_high"] for x in truths])
    assert np.mean(covered, axis=0).min() > 0.92 and np.mean(covered) < 0.99


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"streams": 2, "pairing": "all"}, "no more layers than the 4 ports"),
        ({"study": "gain", "snr_db": None}, "needs snr_db"),
        ({"users": 5, "pairing": "all"}, "no more users than the 4 ports"),
        ({"users": 13, "pairing": "all", "ports": 16}, "the 12 pilots"),
        ({"schemes": [cp.TableCodebook(np.eye(4) / 2, normalize=False)]}, "power anew"),
        ({"users": 17}, "users must be between 1 and 16"),
    ],
    ids=str,
)
def test_what_is_not_supported_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cp.run(LINK.replace(**options))


def test_users_in_one_direction_draw_a_warning():
    cdl = LINK.replace(channel="cdl-d")
    assert "one direction" in resolve(cdl).cautions[0]
    assert not resolve(cdl.replace(sector_deg=120)).cautions
