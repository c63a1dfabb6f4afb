"""What holds for every source alike."""

import itertools

import numpy as np
import pytest
from drawing import measured_and_actual, rays
from frameworks import seed_datasets, tensor
from keras import ops
from oracles import gaussian
from sionna.phy.channel import CIRDataset, RayleighBlockFading

import sionna_cp as cp
from sionna_cp.backend.randomness import new_key
from sionna_cp.channels import repeats
from sionna_cp.channels.catalog import open_source
from sionna_cp.scenarios.rules import idle_options

GAIN = cp.Scenario(study="gain", resource_blocks=1, schemes=["mrt"])
#: One fast channel, [rx, ports, symbols], of two waves with opposite Doppler shifts.
MOVING = gaussian(0, 2, 4, 2) @ np.exp(0.09j * np.outer([1, -1], np.arange(42))).astype("F")


def moving_model(size, steps, rate):
    """`MOVING` as a Sionna model, at 28,000 symbols a second."""
    symbols = np.round(np.arange(steps) * 28_000 / rate).astype(int)
    a = np.broadcast_to(MOVING[:, None, :, None, symbols], (size, 1, 2, 1, 4, 1, steps))
    return tensor(a), ops.zeros([size, 1, 1, 1])


@pytest.fixture(scope="module")
def moving_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("channels") / "h.npy"
    np.save(path, MOVING[None, None, :, None, :, :, None])
    return path


def slots_of(scenario, model=None, count=12):
    return measured_and_actual(scenario, count, model)


MIXES = [
    {"study": study, "feedback_delay": delay, "perfect_csi": perfect, "snr_db": [8]}
    for study, delay, perfect in itertools.product(["gain", "compare"], [0, 2], [True, False])
]


@pytest.mark.filterwarnings("ignore:snr_db", "ignore:The channels repeat")
@pytest.mark.parametrize("options", MIXES, ids=str)
def test_a_file_and_a_model_of_the_same_channels_give_the_same_counts(options, moving_file):
    uncoded = {"uncoded": True} if options["study"] == "compare" else {}
    scenario = GAIN.replace(normalize_draws=True, slots=8, batch_size=8, **options, **uncoded)
    (from_file,) = cp.run(scenario.replace(channel_file=moving_file)).points
    (from_model,) = cp.run(scenario, channel_model=moving_model).points
    assert from_file.bit_errors == from_model.bit_errors
    assert from_file.gain == pytest.approx(from_model.gain, rel=1e-5)
    if options["perfect_csi"]:
        start = 14 * options["feedback_delay"]
        used = MOVING[..., start : start + (14 if uncoded else 1)]
        beam = np.linalg.svd(MOVING[..., 0])[2][0].conj()
        wanted = np.mean(np.linalg.norm(beam @ used, axis=0) ** 2) / np.mean(np.abs(used) ** 2)
        assert from_file.gain / 8 == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("options", MIXES[::2], ids=str)
def test_a_built_in_source_and_a_file_of_its_draws_give_the_same_slots(options, tmp_path):
    scenario = GAIN.replace(ports=4, speed_kmh=120, **options)
    start = 14 * options["feedback_delay"]
    symbols = np.array([*range(14), *range(-start, 0)])
    h = rays(scenario, 1, symbols, new_key)
    np.save(tmp_path / "h.npy", h[:, None, :, None][..., np.argsort(symbols), :])
    stored = scenario.replace(channel_file=tmp_path / "h.npy", normalize_draws=True)
    for found, wanted in zip(slots_of(stored, count=1), slots_of(scenario, count=1), strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-4)


OTHER_VALUES = {
    "sector_deg": 60, "delay_spread_ns": 300, "carrier_ghz": 28, "speed_kmh": 50,
    "tx_correlation": 0.5, "rx_correlation": 0.5, "k_factor_db": 3, "normalize_draws": True,
    "panel_rows": 2, "polarization": "single", "horizontal_spacing": 0.7, "vertical_spacing": 0.8,
    "pattern": "omni", "resource_blocks": 2, "subcarrier_spacing_khz": 15, "feedback_delay": 1,
    "antenna_correlation": "low", "steered_clusters": 2, "tr38901": "19.2",
}  # fmt: skip


@pytest.mark.parametrize("context", [{}, {"feedback_delay": 2, "panel_rows": 2}], ids=str)
@pytest.mark.parametrize(
    "source",
    ["cdl-b", "umi", "rayleigh", "rician", "cdl-d-narrowband", "tdl-c300", "file", "model"],
)
def test_each_channel_option_acts_or_draws_a_warning_or_is_refused(source, context, moving_file):
    chosen = {"file": {"channel_file": moving_file}, "model": {}}.get(source, {"channel": source})

    def delayed(size, steps, rate):
        a, tau = moving_model(size, steps, 28_000)
        return a.numpy() * np.linspace(1, 2, size, dtype="f").reshape(-1, *[1] * 6), tau + 1e-6

    model = delayed if source == "model" else None
    usual = GAIN.replace(ports=4, **chosen, **context)
    before = slots_of(usual, model)
    for name, value in OTHER_VALUES.items():
        if getattr(usual, name) == value:
            continue
        scenario = usual.replace(**{name: value})
        try:
            _, setup = open_source(scenario, model)
        except ValueError as error:
            assert str(error).startswith((f"{name} applies only", "tr38901 = 19.2 needs Sionna 2"))
            continue
        pairs = zip(slots_of(scenario, model), before, strict=True)
        acts = any(a.shape != b.shape or not np.allclose(a, b, atol=1e-4) for a, b in pairs)
        warned = any(
            w.startswith(name) for w in idle_options(scenario, setup.scenario, setup.taken)
        )
        assert acts != warned, name


def test_two_models_of_equal_class_and_power_do_not_share_a_folder(tmp_path):
    class Turned:
        def __init__(self, step):
            self.phases = np.exp(1j * step * np.arange(4)[:, None, None] ** 2).astype("F")

        def __call__(self, size, steps, rate):
            return tensor(np.tile(self.phases, [size, 1, 1, 1, 1, 1, 1])), ops.zeros(
                [size, 1, 1, 1]
            )

    scenario = GAIN.replace(schemes=["dft"], slots=1)
    flat, bent, again = (
        cp.run(scenario, tmp_path / "{id}", channel_model=Turned(x)) for x in (0, 1, 0)
    )
    assert flat.scenario.out == again.scenario.out != bent.scenario.out
    wanted = np.abs(np.fft.fft(np.exp(1j * np.arange(4) ** 2))).max() ** 2 / 4
    assert (flat.points[0].gain, bent.points[0].gain) == pytest.approx((4, wanted), rel=1e-5)
    with pytest.raises(ValueError, match="its channels are other data"):
        cp.run(scenario, flat.scenario.out, channel_model=Turned(1))


def test_a_model_with_its_own_generator_is_not_added_to(tmp_path):
    def new_model():
        rng = np.random.default_rng(0)
        return lambda size, steps, rate: (
            tensor(rng.normal(size=(size, 1, 1, 1, 4, 1, 1)).astype("F")),
            ops.zeros([size, 1, 1, 1]),
        )

    first = cp.run(GAIN.replace(slots=8), tmp_path, channel_model=new_model())
    with pytest.raises(ValueError, match="would give its first channels again"):
        cp.run(GAIN.replace(slots=16), tmp_path, channel_model=new_model())
    assert cp.run(GAIN.replace(slots=8), tmp_path, channel_model=new_model()) == first


def test_repeated_draws_give_the_interval_of_the_distinct_ones_from_any_source(tmp_path):
    h, scenario = gaussian(0, 50, 1, 4), GAIN.replace(resource_blocks=None)
    np.save(tmp_path / "once.npy", h)
    np.save(tmp_path / "tiled.npy", np.tile(h, (20, 1, 1)))

    def paths():
        for taps in h:
            yield taps[None, :, None, :, None, None], np.zeros((1, 1, 1), np.float32)

    def width(result):
        return result.rows()[0]["gain_db_high"] - result.rows()[0]["gain_db_low"]

    once = cp.run(scenario.replace(channel_file=tmp_path / "once.npy"))
    assert not once.warnings()
    seed_datasets()
    for options, model in [
        ({"channel_file": tmp_path / "once.npy"}, None),
        ({"channel_file": tmp_path / "tiled.npy"}, None),
        ({}, CIRDataset(paths, 64, 1, 1, 1, 4, 1, 1)),
    ]:
        with pytest.warns(UserWarning, match="1,000 slots are worth 50 independent draws"):
            result = cp.run(scenario.replace(slots=1000, **options), channel_model=model)
        assert width(result) == pytest.approx(width(once), rel=0.03)
    fresh = cp.run(GAIN.replace(slots=1000), channel_model=RayleighBlockFading(1, 1, 1, 4))
    assert not fresh.warnings() and width(fresh) < width(once) / 3


def test_users_without_a_path_are_no_repeats():
    h = gaussian(0, 40, 2, 4)
    h[::4] *= -0.0
    assert repeats.independent_draws(repeats.hashes(h)) == 40
    assert repeats.independent_draws(repeats.hashes(h[[1, 1, 1, 2]])) == 16 / 10
