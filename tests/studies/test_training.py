import numpy as np
import pytest
from oracles import gaussian
from sionna.phy import channel

import sionna_cp as cp
from sionna_cp.backend import randomness

KNOWN = cp.Scenario(study="gain", channel="rayleigh", ports=4, slots=100, batch_size=64)


def counted(scenario, **keywords):
    """Return the channels that a run gives to a codec."""
    seen = []

    def encode(h, no):
        seen.append(h)
        return np.zeros((len(h), 1))

    codec = cp.FeedbackCodec(encode, lambda b: np.ones((len(b), 1, 4, 1)), num_bits=1, num_ant=4)
    cp.run(scenario.replace(schemes=[codec]), **keywords)
    batches = [h for h in seen if len(h) == 64 * scenario.users]  # The others are probes.
    return np.concatenate(batches)[: scenario.slots * scenario.users]


def distinct(*sets):
    return len(np.unique(np.concatenate(sets)[:, 0, 0, 0]))


@pytest.mark.parametrize("own", [False, True])
def test_they_are_like_a_runs_channels_but_none_of_them(own):
    model = {"channel_model": channel.RayleighBlockFading(1, 2, 1, 4)} if own else {}
    scenario = KNOWN.replace(channel=None) if own else KNOWN
    h, run = cp.sample_channels(scenario, 300, **model), counted(scenario, **model)
    assert h.shape == (300, *run.shape[1:]) and h.dtype == run.dtype
    assert distinct(h, run) == 400 and np.mean(np.abs(h) ** 2) == pytest.approx(1, abs=0.08)
    assert (cp.sample_channels(scenario, 70, **model) == h[:70]).all()
    assert distinct(h, cp.sample_channels(scenario.replace(seed=1), 9, **model)) == 309


def test_estimates_are_of_the_same_draws_on_the_sounded_subcarriers():
    scenario = KNOWN.replace(snr_db=[10], csi_rs_density=2)
    h, estimates = (cp.sample_channels(scenario, 300, snr_db=x) for x in (None, 10))
    assert h.shape[1:] == counted(scenario).shape[1:] == (12, 2, 4)
    assert np.mean(np.abs(estimates - h) ** 2) == pytest.approx(0.1, rel=0.06)
    with pytest.raises(ValueError, match="needs a scenario that estimates"):
        cp.sample_channels(KNOWN, 1, snr_db=10)


@pytest.mark.parametrize(
    "options", [{}, {"users": 2, "snr_db": [0], "perfect_csi": True, "slots": 50}], ids=str
)
def test_a_file_gives_what_the_runs_slots_leave(tmp_path, options):
    np.save(tmp_path / "h.npy", gaussian(0, 130, 2, 4))
    scenario = KNOWN.replace(channel=None, channel_file=tmp_path / "h.npy", **options)
    assert distinct(cp.sample_channels(scenario, 30), counted(scenario)) == 130
    with pytest.raises(ValueError, match=r"at most the 30 of the file's 130 .* Set fewer slots"):
        cp.sample_channels(scenario, 31)


def test_a_files_training_draws_stay_clear_of_a_run_with_more_users(tmp_path):
    np.save(tmp_path / "h.npy", gaussian(0, 400, 2, 4))
    one = KNOWN.replace(channel=None, channel_file=tmp_path / "h.npy", slots=128)
    two = one.replace(users=2, snr_db=[0], perfect_csi=True, slots=64)
    assert distinct(cp.sample_channels(one, 272), counted(two)) == 400


def test_sources_that_could_give_counted_draws_are_refused(tmp_path):
    h, rng = gaussian(0, 9, 1, 2, 1, 4, 1, 1), np.random.default_rng(0)
    np.save(tmp_path / "h.npy", np.tile(h.reshape(9, 2, 4), (20, 1, 1)))
    own = KNOWN.replace(channel=None)
    with pytest.raises(ValueError, match="holds copies"):
        cp.sample_channels(own.replace(channel_file=tmp_path / "h.npy"), 5)
    for message, pick in {
        "a generator of its own": lambda size: rng.integers(9, size=size),
        "repeats its draws": lambda size: randomness.choices([size], 9).numpy(),
    }.items():

        def model(size, steps, rate, pick=pick):
            return h[pick(size)], np.zeros((size, 1, 1, 1), "f")

        with pytest.raises(ValueError, match=message):
            cp.sample_channels(own, 5, channel_model=model)
