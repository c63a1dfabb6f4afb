"""Installs that are unusual, and processes that could not run a study."""

import os
import subprocess
import sys

import pytest

import sionna_cp as cp
from sionna_cp import environment

CHECK = "from sionna_cp.environment import *; require_sionna(); print(sionna_version())"


def python(code, folder):
    env = {**os.environ, "PYTHONPATH": str(folder)}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=env, timeout=120)


def install(folder, name, version):
    """The wheel of the ray tracer leaves an `__init__.py` without a version."""
    (folder / "sionna").mkdir()
    (folder / "sionna/__init__.py").touch()
    (info := folder / f"{name.replace('-', '_')}-{version}.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")


@pytest.mark.parametrize("name", ["sionna", "sionna-no-rt"])
def test_the_version_comes_from_the_metadata(name, tmp_path):
    install(tmp_path, name, "1.2.7")
    assert python(CHECK, tmp_path).stdout == "1.2.7\n"


def test_sionna_0_is_too_old_and_not_pytorch(tmp_path):
    install(tmp_path, "sionna", "0.19.2")
    for code in (CHECK, "from sionna_cp import CPPrecoder"):
        assert "Sionna 0.19.2 is too old" in python(code, tmp_path).stderr


def test_numpy_1_is_too_old(monkeypatch):
    monkeypatch.setattr("numpy.__version__", "1.26.4")
    with pytest.raises(ImportError, match=r"NumPy 1\.26\.4 is too old"):
        environment.require_sionna()


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.backend("tensorflow")
def test_a_forked_pool_is_refused_after_an_earlier_run(tmp_path):
    code = """
import concurrent.futures, multiprocessing, sionna_cp as cp
scenario = cp.Scenario(study="gain", channel="rayleigh", schemes=["random"], slots=4)
cp.run(scenario)
with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    cp.run(scenario, executor=pool)
"""
    assert 'Start the workers with the "spawn" method' in python(code, tmp_path).stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"channel": "uma", "users": 16, "ports": 32, "panel_rows": 2, "rx": 4},
            "The rays of a batch on uma must fit .* batch_size x users x ports x rx",
        ),
        ({"channel": "rayleigh", "report_period": 10, "harq": 16, "study": "compare"},
         r"report_history\) x harq = 1024 x 8 x 2 x 12 x 29 x 16"),
    ],
)  # fmt: skip
def test_a_batch_that_would_not_fit_in_memory_is_refused(options, words):
    scenario = cp.Scenario(study="gain", resource_blocks=1, snr_db=[10], batch_size=1024)
    with pytest.raises(ValueError, match=words):
        cp.run(scenario.replace(**options))
