"""Files in the forms of published sets: groups of users, steps, delays and antenna axes."""

import numpy as np
import pytest
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.channels.catalog import open_source


@pytest.fixture
def opened(tmp_path):
    def open_(h, **options):
        path = tmp_path / ("h.npz" if isinstance(h, dict) else "h.npy")
        np.savez(path, **h) if isinstance(h, dict) else np.save(path, h)
        options = {"study": "gain", "schemes": ["mrt"], "channel_file": path} | options
        return open_source(cp.Scenario(**options))

    return open_


def drawn(source, count, batch=0):
    return np.asarray(source.draw(count, batch).h)


def labelled(frames, users):
    """Port 1 over port 0 is frame + j user."""
    labels = 1 + np.arange(frames)[:, None] + 1j * np.arange(users)
    return np.stack([np.ones_like(labels), labels, labels, labels], axis=-1)


def labels_of(h, users):
    return np.round(h[:, 0, 1, 0, 0] / h[:, 0, 0, 0, 0]).reshape(-1, users)


@pytest.mark.parametrize("axes", ["draws,receivers,tx", "draws,users,tx", "frames,users,tx"])
@pytest.mark.parametrize("stored", [3, 4, 7])
def test_the_users_of_a_slot_are_different_receivers_of_one_draw(opened, axes, stored):
    source, _ = opened(labelled(10, stored), channel_axes=axes, users=3, snr_db=[10])
    assert source.draws == 10 * (stored // 3) * 3
    laps = [labels_of(drawn(source, source.draws, lap), 3) for lap in range(12)]
    for lap in laps:
        assert not np.ptp(lap.real, axis=1).any() and len(np.unique(lap)) == lap.size
    assert len(np.unique(laps)) == 10 * stored
    assert not any("pooled" in caution for caution in source.cautions)


def test_too_few_receivers_are_pooled_or_left_out_with_a_warning(opened):
    options = {"channel_axes": "draws,users,tx", "users": 3, "snr_db": [10]}
    source, _ = opened(labelled(9, 2), **options)
    assert len(np.unique(labels_of(drawn(source, 18), 3))) == 18
    assert any("has 2 receivers, fewer than users = 3" in x for x in source.cautions)
    holes = labelled(9, 3)
    holes[4, 1] = 0
    source, _ = opened(holes, **options, drop_missing=True)
    assert set(labels_of(drawn(source, 24), 3).real.ravel()) == {1, 2, 3, 4, 6, 7, 8, 9}
    assert any("1 of the channel file's 9 draws have fewer" in x for x in source.cautions)


def test_a_models_receivers_stay_together_too():
    def model(size, steps, rate):
        a = labelled(int(size), 5).astype("F")[:, :, None, None, :, None, None]
        return a, np.zeros([size, 5, 1, 1], "f")

    scenario = cp.Scenario(study="gain", schemes=["mrt"], users=2, snr_db=[10], resource_blocks=1)
    slots = labels_of(drawn(open_source(scenario, model)[0], 60), 2)
    assert not np.ptp(slots.real, axis=1).any() and np.ptp(slots.imag, axis=1).all()
    assert set(slots.imag.ravel()) == set(range(5)) and len(set(slots.real.ravel())) > 8
    assert "pooled" in open_source(scenario.replace(users=6), model)[0].cautions[0]


def ageing(snapshots, correlation):
    h = gaussian(0, 64, snapshots, 4)
    for t in range(1, snapshots):
        h[:, t] = correlation * h[:, t - 1] + np.sqrt(1 - correlation**2) * h[:, t]
    return h


@pytest.mark.parametrize(("step_ms", "snapshot"), [(0.5, 2), (0.25, 4), (1, 1), (0.0357, 28)])
def test_a_delay_reaches_the_snapshot_that_its_time_says(opened, step_ms, snapshot):
    h = ageing(32, 0.9)
    source, _ = opened(h, channel_axes="draws,time,tx", time_step_ms=step_ms, feedback_delay=2)
    (row,) = cp.run(source.scenario).rows()
    beams = h[:, 0].conj() / np.linalg.norm(h[:, 0], axis=1, keepdims=True)
    gain = np.mean(np.abs((h[:, snapshot] * beams).sum(axis=1)) ** 2) / np.mean(np.abs(h) ** 2)
    assert row["gain_db"] == pytest.approx(10 * np.log10(gain), abs=1e-3) and not source.cautions


@pytest.mark.parametrize(("step_ms", "wanted"), [(0.5, [2]), (0.25, [4] * 7 + [5] * 7)])
def test_a_snapshot_is_held_until_the_next(opened, step_ms, wanted):
    options = {"study": "compare", "time_step_ms": step_ms, "feedback_delay": 2}
    source, _ = opened(labelled(8, 1).swapaxes(0, 1), channel_axes="draws,time,tx", **options)
    h = drawn(source, 1)[0, 0, :, :, 0]
    assert np.round((h[1] / h[0]).real - 1).tolist() == [*wanted, 0]


def test_doubtful_time_steps_draw_warnings(opened):
    def cautions(h, **options):
        return " ".join(opened(h, channel_axes="draws,time,tx", **options)[0].cautions)

    assert "set time_step_ms" in cautions(ageing(16, 0.9))
    assert not cautions(ageing(16, 0.999))
    assert "1 ms is simulated as 0 ms" in cautions(ageing(4, 0.9), time_step_ms=5, feedback_delay=2)
    assert "has no effect" in cautions(ageing(1, 0.9), time_step_ms=5)
    with pytest.raises(ValueError, match=r"29 symbols .* got 16\. If .* set time_step_ms"):
        cautions(ageing(16, 0.9), feedback_delay=2)
    with pytest.raises(ValueError, match=r"21 snapshots .* time_step_ms = 0\.5, got 16"):
        cautions(ageing(16, 0.9), feedback_delay=20, time_step_ms=0.5)


GAINS = gaussian(1, 32, 2, 4, 6)  # [draws, rx, tx, paths]
DELAYS = np.sort(np.random.default_rng(0).random((32, 6)) * 4e-7)


def response(count, step_hz, delay=0.0):
    turns = np.exp(-2j * np.pi * step_hz * np.arange(count)[:, None] * (DELAYS + delay)[:, None])
    return np.einsum("drtp,dfp->dfrt", GAINS, turns)


@pytest.mark.parametrize(
    ("step_khz", "values"),
    [(720, np.arange(288) // 24), (60, np.arange(24) // 2), (15, np.arange(1, 12, 2))],
)
def test_each_value_stands_for_its_share_of_the_band(opened, step_khz, values):
    h = response(12, step_khz * 1e3)
    source, setup = opened(h, frequency_step_khz=step_khz)
    assert setup.subbands.subcarriers == len(values) and not source.cautions
    scale = np.sqrt(np.mean(np.abs(h) ** 2))
    np.testing.assert_allclose(drawn(source, 1)[0, 0, 0, 0] * scale, h[0, values, 0, 0], rtol=1e-4)


def test_doubtful_frequency_responses_draw_warnings(opened):
    assert "set frequency_step_khz" in opened(response(12, 720e3))[0].cautions[0]
    assert "common to their paths" in opened(response(48, 120e3, 1e-6))[0].cautions[0]
    assert not opened(response(48, 120e3))[0].cautions
    with pytest.raises(ValueError, match="no axis of subcarriers for frequency_step_khz"):
        opened(GAINS[..., 0], frequency_step_khz=60)
    with pytest.raises(ValueError, match="must be in kHz, got 720000, which looks like Hz"):
        cp.Scenario(frequency_step_khz=720e3)


@pytest.mark.parametrize("as_model", [False, True])
def test_the_receiver_synchronises_on_the_first_path(opened, as_model):
    def channels(flight):
        a, tau = GAINS[:, :, None, :, :, None].copy(), (DELAYS + flight)[:, None]
        a[..., -1, :], tau[..., -1] = 0, 0  # Padding is no path.
        options = {"study": "compare", "resource_blocks": 4, "subcarrier_spacing_khz": 120}
        if not as_model:
            return drawn(opened({"a": a, "tau": tau}, **options)[0], 32)
        paths = a[:, None].astype("F"), tau[:, None].astype("f")
        return drawn(open_source(cp.Scenario(schemes=["mrt"], **options), lambda *_: paths)[0], 32)

    flights = np.random.default_rng(1).random((32, 1)) * 2e-6
    np.testing.assert_allclose(channels(flights), channels(-DELAYS[:, :1]), atol=1e-4)


PANEL = gaussian(2, 5, 3, 2, 4, 2)  # [draws, rx, polarization, column, row]


@pytest.mark.parametrize(
    ("h", "options"),
    [
        (PANEL.reshape(5, 48), {"channel_axes": "draws,rx*tx", "rx": 3}),
        (np.moveaxis(PANEL, 1, -1).reshape(5, 48).T, {"channel_axes": "tx * rx, draws", "rx": 3}),
        (PANEL.transpose(0, 3, 4, 2, 1), {"channel_axes": "draws,column,row,polarization,rx"}),
        (PANEL.transpose(4, 1, 2, 0, 3), {"channel_axes": "rows,rx,pol,draws,columns"}),
        (
            np.stack([PANEL.real, PANEL.imag], 1),
            {"channel_axes": "draws,complex,rx,polarization,column,row"},
        ),
    ],
)
def test_antennas_may_be_merged_or_split(opened, h, options):
    source, setup = opened(h, **options)
    np.testing.assert_allclose(drawn(source, 5), drawn(opened(PANEL.reshape(5, 3, 16))[0], 5), 1e-5)
    assert setup.panel.rows == (2 if "row" in options["channel_axes"] else 1)


def test_ports_without_an_axis_of_polarisations_have_one(opened):
    _, setup = opened(PANEL[:, :, 0], channel_axes="draws,rx,column,row")
    assert (setup.panel.columns, setup.panel.rows, setup.panel.polarizations) == (4, 2, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel_axes": "draws,tx*rx,time"}, "the option rx must give the receive antennas"),
        ({"channel_axes": "draws,tx*rx,time", "rx": 2}, "among those 3, got 2"),
        ({"channel_axes": "draws,tx*rx,rx"}, "must name rx only once"),
        ({"channel_axes": "draws,polarization,tx"}, "must name tx once"),
        ({"channel_axes": "draws,polarization,column"}, "1 or 2 polarisations"),
        ({"channel_axes": "draws,column"}, "Name each of its 3 axes"),
        ({"channel_axes": "draws,row,column", "port_order": "column,row"}, "must be unset"),
    ],
)
def test_bad_antenna_axes_are_refused(opened, options, message):
    with pytest.raises(ValueError, match=message):
        opened(PANEL.reshape(5, 3, 16), **options)
