"""Sum rates against plain NumPy, and against Sionna's precoder."""

import numpy as np
import pytest
import scipy.special
from oracles import all_cp_words, gains, gaussian

import sionna_cp as cp
from sionna_cp.link import pairing

USERS, NO = 3, 0.1
KNOWN = cp.Scenario(
    study="gain", users=USERS, pairing="all", perfect_csi=True, snr_db=[10],
    schemes=["mrt", "cp:k=2"], batch_size=64,
)  # fmt: skip
RAYLEIGH = KNOWN.replace(channel="rayleigh", ports=4, slots=1024)


def reports(h, scheme):
    """[slots, users, rx, ports] to [slots, ports, users]."""
    if scheme == "mrt":
        return np.linalg.svd(h)[2][:, :, 0].conj().mT
    words = all_cp_words(4, 2, 5)
    return words[gains(h, words).argmax(axis=-1)].mT


def forced(v, alpha=0.1):
    w = v @ np.linalg.inv(v.conj().mT @ v + alpha * np.eye(v.shape[-1]))
    return w / np.linalg.norm(w, axis=-2, keepdims=True) / np.sqrt(v.shape[-1])


def rates(h, w, no=NO):
    """Each user's, [slots, users]."""
    found = []
    for user in range(h.shape[1]):
        seen = h[:, user] @ w
        own, others = seen[..., [user]], np.delete(seen, user, axis=-1)
        disturbance = others @ others.conj().mT + no * np.eye(h.shape[2])
        found.append(np.log2(1 + (own.conj().mT @ np.linalg.solve(disturbance, own)).real[:, 0, 0]))
    return np.transpose(found)


def one_slot(tmp_path, h, **options):
    """The rows for one slot of the users in `h` [users, rx, ports], in whatever order."""
    np.save(tmp_path / "h.npy", h)
    return cp.run(KNOWN.replace(channel_file=tmp_path / "h.npy", **options)).rows()


def of_unit_power(h):
    return h / np.sqrt(np.mean(np.abs(h) ** 2))


def test_rayleigh_users_get_the_rates_of_plain_numpy():
    result, h = cp.run(RAYLEIGH), gaussian(0, 20000, USERS, 2, 4)
    wanted = [rates(h, forced(reports(h, scheme))) for scheme in KNOWN.schemes]
    for row, each in zip(result.rows(), wanted, strict=True):
        assert row["sum_rate"] == pytest.approx(each.sum(axis=1).mean(), abs=0.15)
        width = 2 * 1.96 * each.sum(axis=1).std() / 32
        assert row["sum_rate_high"] - row["sum_rate_low"] == pytest.approx(width, rel=0.15)
        assert row["worst_rate"] == pytest.approx(np.quantile(each, 0.05), abs=0.12)
        assert row["mean_served"] == USERS
    assert (row["feedback_bits"], row["mean_feedback_bits"], row["certified"]) == (5, 5, 1)
    (lead,) = (x for x in result.differences() if x["measure"] == "sum_rate")
    assert lead["value"] == pytest.approx(np.diff(np.mean(wanted, axis=(1, 2)))[0] * 3, abs=0.15)
    assert "not counted" not in result.summary() and "sum-rate" in result.figures()


@pytest.mark.parametrize(
    "options", [{}, {"regularization": 2}, {"power_limit": "antenna"}, {"power_limit": "phase"}],
    ids=str,
)  # fmt: skip
def test_one_slot_to_the_last_digits(tmp_path, options):
    h = of_unit_power(gaussian(1, 1, USERS, 2, 4))
    for row in one_slot(tmp_path, h[0], **options):
        w = forced(reports(h, row["scheme"]), options.get("regularization", 0.1))
        if options.get("power_limit") == "antenna":
            w /= np.sqrt(4 * (np.abs(w) ** 2).sum(axis=-1).max())
        if options.get("power_limit") == "phase":
            w /= np.abs(w) * np.sqrt(4 * USERS)
        assert row["sum_rate"] == pytest.approx(rates(h, w).sum(), rel=1e-4)
        own = np.einsum("urp,pu->ur", h[0], w[0])
        assert 10 ** (row["gain_db"] / 10) == pytest.approx(np.sum(np.abs(own) ** 2), rel=1e-4)


def test_two_streams_of_each_user_get_the_rates_of_plain_numpy(tmp_path):
    h = of_unit_power(gaussian(6, USERS, 2, 8))
    (row,) = one_slot(tmp_path, h, schemes=["mrt"], streams=2)
    v = np.hstack(list(np.linalg.svd(h)[2][:, :2].conj().mT))
    each = rates(h.repeat(2, axis=0)[None], forced(v)[None])
    assert row["sum_rate"] == pytest.approx(each.sum(), rel=1e-3)
    assert row["worst_rate"] == pytest.approx(each.reshape(USERS, 2).sum(axis=1).min(), abs=0.05)


def test_perfect_reports_give_sionnas_rzf(tmp_path):
    from sionna.phy import mimo, ofdm

    h = gaussian(2, 1, USERS, 1, 4)
    h *= 2 / np.linalg.norm(h, axis=-1, keepdims=True)  # A report does not tell a user's power.
    grid = ofdm.ResourceGrid(1, 1, 30e3, 1, USERS)
    precoder = ofdm.RZFPrecoder(grid, mimo.StreamManagement(np.ones((USERS, 1)), USERS), True)
    x = np.ones((1, 1, USERS, 1, 1), np.complex64)
    h_eff = np.squeeze(precoder(x, h.reshape(1, USERS, 1, 1, 4, 1, 1), alpha=0.4)[1].numpy())
    powers = np.abs(h_eff) ** 2 / USERS
    sinr = powers.diagonal() / (powers.sum(axis=1) - powers.diagonal() + NO)
    (row,) = one_slot(tmp_path, h[0], schemes=["mrt"])
    assert row["sum_rate"] == pytest.approx(np.log2(1 + sinr).sum(), rel=1e-4)


def test_greedy_takes_the_steps_of_a_plain_search():
    v = gaussian(3, 40, 2, 4, 6, dtype=complex)
    v /= np.linalg.norm(v, axis=2, keepdims=True)
    snrs, shares = 10 ** np.random.default_rng(4).uniform(-3, 2, (40, 6)), np.array([0.7, 0.3])

    def rate(slot, group):
        own = v[slot][:, :, group]
        h = (own * np.sqrt(snrs[slot, group])).conj().mT[:, :, None]
        return rates(h, forced(own), 1).sum(axis=1) @ shares

    users = pairing.Users(v, snrs[..., None], np.ones((40, 6), int), 0.0)
    found = pairing.greedy(users, shares, 0.1, pairing.Rules(1, pairing.shannon_rate, 3, False))
    for slot, served in enumerate(found):
        group = [snrs[slot].argmax()]
        while len(group) < 3:
            larger = [[*group, user] for user in range(6) if user not in group]
            best = max(larger, key=lambda x, slot=slot: rate(slot, x))
            if rate(slot, best) <= rate(slot, group):
                break
            group = best
        assert sorted(group) == np.flatnonzero(served).tolist()
    assert set(found.sum(axis=1)) == {1, 2, 3}


def test_greedy_leaves_out_a_user_behind_another_and_gives_it_no_rate(tmp_path):
    h = np.array([[[1, 1, 1, 1]], [[0.9, 0.9, 0.9, 0.9]], [[1, -1, 1, -1]]], np.complex64)
    (row,) = one_slot(tmp_path, h, schemes=["mrt"], pairing="greedy")
    each = np.log2(1 + 2 / np.mean(np.abs(h) ** 2) / NO)
    assert (row["mean_served"], row["worst_rate"]) == (2, 0)
    assert row["sum_rate"] == pytest.approx(2 * each, rel=1e-4)
    assert row["worst_served_rate"] == pytest.approx(each, abs=0.03)


def test_greedy_serves_more_at_a_higher_snr_but_no_more_than_the_ports():
    scenario = RAYLEIGH.replace(users=6, pairing="greedy", snr_db=[-20, 10, 40], slots=64)
    result = cp.run(scenario.replace(schemes=["mrt"], regularization=0))
    low, middle, high = (row["mean_served"] for row in result.rows())
    assert 1 <= low < 1.2 < middle < 3.8 < high <= 4
    assert "not counted as feedback" in result.summary() and "sum-rate-snr" in result.figures()


def test_the_users_of_a_slot_share_the_calibration_errors(tmp_path):
    """Shared turns of the ports keep the users' angles to each other, and so MRT's rates."""
    h = gaussian(5, USERS, 2, 4)
    plain, turned = (one_slot(tmp_path, h, uncalibrated=x) for x in (False, True))
    assert turned[0]["sum_rate"] == pytest.approx(plain[0]["sum_rate"], rel=1e-4)
    assert turned[1]["sum_rate"] != pytest.approx(plain[1]["sum_rate"], rel=1e-3)


def test_one_user_has_the_ergodic_rate_of_its_beam():
    scenario = RAYLEIGH.replace(users=1, pairing="greedy", rx=1, schemes=["random"], slots=4096)
    (row,) = cp.run(scenario).rows()
    wanted = np.exp(NO) * scipy.special.exp1(NO) / np.log(2)
    assert row["sum_rate_low"] - 0.03 < wanted < row["sum_rate_high"] + 0.03


def test_each_fault_of_the_feedback_costs_rate():
    scenario = RAYLEIGH.replace(schemes=["cp:k=2"], slots=512, rx=1)
    clean, *faulty = (
        cp.run(scenario.replace(**fault)).rows()[0]
        for fault in (
            {},
            {"feedback_ber": 0.1},
            {"feedback_delay": 20, "speed_kmh": 30},
            {"perfect_csi": False, "snr_db": [10]},
        )
    )
    wrong, late, estimated = (row["sum_rate"] / clean["sum_rate"] for row in faulty)
    assert late < wrong < 0.9 < estimated < 1


def test_each_user_tracks_its_own_channel():
    scenario = RAYLEIGH.replace(
        schemes=["tracking:bits=5,restart=1", "tracking:bits=5,restart=8"], slots=64,
        report_period=1, report_history=8,
    )  # fmt: skip
    fresh, tracked = cp.run(scenario).rows()
    assert tracked["sum_rate"] > fresh["sum_rate"] + 0.3
