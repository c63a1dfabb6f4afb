"""TensorFlow and PyTorch agree, and their runs are never mixed.

The folders in `stored/` hold the runs of `RUNS` on each framework. To write them again, run this
file in each environment, from that folder.
"""

import concurrent.futures
import json
import pathlib
import shutil
import threading

import numpy as np
import pytest

import sionna_cp as cp
from sionna_cp import backend
from sionna_cp.environment import installed_framework

pytestmark = pytest.mark.default_xla

STORED = pathlib.Path(__file__).parent / "stored"
HERE = installed_framework()
OTHER = {"TensorFlow": "PyTorch", "PyTorch": "TensorFlow"}[HERE]
GAIN = cp.Scenario(study="gain", ports=4, schemes=["type1", "cp:k=2", "mrt"])
RUNS = {
    "users": GAIN.replace(channel="uma", users=2, snr_db=[10], resource_blocks=1, slots=256),
    "file": GAIN.replace(channel_file="h.npy", channel_axes="draws,rx,tx"),
}
on_pytorch = pytest.mark.backend("torch")


def write_channels():
    np.save("h.npy", cp.FlatChannel.rayleigh(2, 4, 0.5).sample(64))


def stored(name):
    return STORED / f"{OTHER.lower()}-{name}"


def test_a_study_of_two_users_agrees_with_the_other_frameworks():
    ours, theirs = cp.run(RUNS["users"]), cp.load_result(stored("users"))
    assert (ours.framework, theirs.framework) == (HERE, OTHER)
    for a, b in zip(ours.rows(), theirs.rows(), strict=True):
        for name in ("gain_db", "sum_rate", "sgcs"):
            margin = np.hypot(*((x[f"{name}_high"] - x[f"{name}_low"]) / 2 for x in (a, b)))
            assert 0 < abs(a[name] - b[name]) < 1.5 * margin  # That is three standard errors.


def test_the_gains_on_a_file_are_those_of_the_other_framework(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_channels()
    ours, theirs = cp.run(RUNS["file"]), cp.load_result(stored("file"))
    gains = [[row["gain_db"] for row in result.rows()] for result in (ours, theirs)]
    np.testing.assert_allclose(*gains, atol=1e-4)


def test_the_other_frameworks_run_is_plotted_but_not_added_to(tmp_path):
    folder = shutil.copytree(stored("users"), tmp_path / "run")
    before = (folder / "results.json").read_text()
    assert json.loads(before)["framework"] == OTHER
    assert json.loads(before)["scenario"]["tr38901"] == "16.1"
    assert all(path.stat().st_size for path in cp.load_result(folder).plot(tmp_path))
    with pytest.raises(ValueError, match=f"a run on {OTHER}, which cannot be added to on {HERE}"):
        cp.run(RUNS["users"].replace(slots=512), folder)
    assert (folder / "results.json").read_text() == before


def test_a_worker_on_the_other_framework_is_refused():
    versions = cp.load_result(stored("users")).versions

    class Foreign(concurrent.futures.ThreadPoolExecutor):
        def submit(self, function, *arguments):
            return super().submit(lambda: (function(*arguments)[0], versions))

    with Foreign(1) as executor, pytest.raises(ValueError, match=f"A worker runs on {OTHER}"):
        cp.run(RUNS["users"], executor=executor)


@pytest.mark.backend("tensorflow")
def test_sionna_1_refuses_the_later_standard():
    with pytest.raises(ValueError, match=r"tr38901 = 19\.2 needs Sionna 2"):
        cp.run(RUNS["users"].replace(tr38901=19.2))


@on_pytorch
def test_a_thread_keeps_64_bits_and_one_core_after_an_earlier_thread_has_left():
    import keras
    import torch

    before = keras.config.x64_mode(), torch.get_num_threads()
    has_entered, may_leave = threading.Event(), threading.Event()

    def first():
        has_entered.set()
        may_leave.wait(30)

    def second():
        may_leave.set()
        earlier.result()
        return keras.ops.sqrt(np.ones(2)).dtype, torch.get_num_threads()

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        earlier = pool.submit(backend.eager_function(first))
        has_entered.wait(30)
        assert backend.eager_function(second)() == (torch.float64, 1)
    assert (keras.config.x64_mode(), torch.get_num_threads()) == before
    assert keras.ops.sqrt(np.ones(2)).dtype == torch.float32


@on_pytorch
@pytest.mark.parametrize("channel", ["cdl-d", "umi"])
def test_rays_that_are_summed_in_parts_give_the_same_channels(channel, monkeypatch):
    scenario = GAIN.replace(
        channel=channel, sector_deg=90, report_period=9, report_ageing=True, batch_size=7
    )
    monkeypatch.setattr("sionna_cp.backend.tr38901._RAYS_AT_ONCE", 1 << 40)
    whole = cp.sample_channels(scenario, 7)
    monkeypatch.setattr("sionna_cp.backend.tr38901._RAYS_AT_ONCE", 20_000)
    np.testing.assert_allclose(cp.sample_channels(scenario, 7), whole, atol=1e-5)


@on_pytorch
@pytest.mark.parametrize("decoder", ["numba", "sionna"])
def test_a_study_stays_on_the_cpu_where_keras_prefers_another_device(decoder, monkeypatch):
    """A tensor on the "meta" device has no values, so any use of one fails."""
    monkeypatch.setattr("keras.src.backend.torch.ops.core.DEFAULT_DEVICE", "meta")
    scenario = cp.Scenario(ports=4, resource_blocks=5, schemes=["sum"], snr_db=[30], slots=2)
    assert cp.run(scenario.replace(decoder=decoder, batch_size=2)).rows()[0]["bler"] == 0


@on_pytorch
def test_a_codec_may_be_two_pytorch_modules():
    import torch

    class Signs(torch.nn.Module):
        def forward(self, h):
            return torch.view_as_real(h[:, 0, 0]).flatten(1) > 0

    class Phases(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.scale = torch.nn.Parameter(torch.tensor([1.0, -1.0]))

        def forward(self, bits):
            parts = (bits.unflatten(1, (-1, 2)) - 0.5) * self.scale
            return torch.view_as_complex(parts)[:, None, :, None]

    codec = cp.FeedbackCodec(Signs(), Phases(), num_bits=8, num_ant=4)
    (row,) = cp.run(GAIN.replace(channel="rayleigh", rx=1, schemes=[codec], slots=4096)).rows()
    # Each port adds |Re h| + |Im h| in phase, and the difference of the two in quadrature.
    assert row["gain_db"] == pytest.approx(10 * np.log10(1 + 3 * 2 / np.pi), abs=0.1)


if __name__ == "__main__":
    write_channels()
    for name, scenario in RUNS.items():
        shutil.rmtree(folder := f"{HERE.lower()}-{name}", ignore_errors=True)
        cp.run(scenario, folder)
        for path in pathlib.Path(folder).iterdir():
            if path.name != "results.json":
                path.unlink()
    pathlib.Path("h.npy").unlink()
