import csv
import os
import subprocess
import sys
import types

import numpy as np
import pytest
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.cli.arguments import parse
from sionna_cp.cli.main import main

WITHOUT_TENSORFLOW = """
import sys
from sionna_cp.cli.main import main
try:
    sys.exit(main())
finally:
    assert not {"tensorflow", "torch", "keras", "distributed", "numba"} & set(sys.modules)
"""


def python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare --scheme cp:k=9", "k must be between 1 and num_ant = 8, got 9."),
        ("gain --scheme cp:bits=3", "bits must be between 4 and 56 for 8 ports, got 3."),
        ("gain --scheme cp:k=2,q=12", "q must be a field size"),
        ("compare --ports 10 --scheme type1", "no panel for 10 ports (it has 2, 4, 8, 12, 16, 24"),
        ("gain --ports 24 --scheme cp:k=12,q=25", "at most 33,554,432 codewords"),
        ("compare --chanel cdl-a", "Did you mean --channel?"),
        ("compare --snr-db -3 x", "snr_db must be a finite number, got 'x'"),
        ("compare missing.toml", "Cannot read the scenario file"),
        ("gain --channel-file missing.npy", "Cannot read the channel file"),
        ("paper --draws 1", "draws must be between 2"),
        ("plot nowhere", "Cannot read results"),
        ("", "COMMAND"),
    ],
)
def test_bad_input_is_one_line_before_tensorflow_loads(tmp_path, arguments, message):
    done = python(WITHOUT_TENSORFLOW, *arguments.split(), cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr
    assert done.stderr.count("\n") == 1 and not list(tmp_path.iterdir())


def test_help_needs_no_tensorflow():
    done = python(WITHOUT_TENSORFLOW, "compare", "--help")
    assert done.returncode == 0 and "--feedback-delay" in done.stdout


def test_plot_needs_no_tensorflow(repository, tmp_path):
    stored = repository / "tests/results/format-1"
    done = python(WITHOUT_TENSORFLOW, "plot", stored, "--out", tmp_path, "--format", "PDF")
    assert done.returncode == 0 and "SNR at 10% BLER" in done.stdout
    assert sorted(p.stem for p in tmp_path.iterdir()) == ["ber", "bler", "gain", "throughput"]
    assert all(path.read_bytes().startswith(b"%PDF") for path in tmp_path.iterdir())


def test_flags_override_the_file_and_results_get_a_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text('channel = "rician"\nports = 16\nschemes = ["egt"]\nslots = 9')
    assert main(["gain", "s.toml", "--ports", "4", "--scheme", "Type1", "--scheme", "MRT"]) == 0
    assert "vs Type-I" in capsys.readouterr().out
    (folder,) = (tmp_path / "results").iterdir()
    with (folder / "results.csv").open() as file:
        rows = [(row["scheme"], row["feedback_bits"], row["slots"]) for row in csv.DictReader(file)]
    assert rows == [("Type1", "5", "9"), ("MRT", "", "9")]
    assert (folder / "gain.png").read_bytes().startswith(b"\x89PNG")


def test_repeated_files_are_one_set_and_other_repeats_draw_a_warning(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    h = gaussian(0, 9, 2, 4)
    np.save("a.npy", h[:4])
    np.save("b.npy", h[4:])
    flags = "--channel-file a.npy --channel-file b.npy --scheme mrt --out x --out y"
    assert main(["gain", *flags.split()]) == 0
    out, err = capsys.readouterr()
    assert "has 9 draws" in out and "--out was given more than once: y is used, and x is" in err
    stored = cp.load_result("y")
    wanted = np.mean(np.linalg.svd(h)[1][:, 0] ** 2) / np.mean(np.abs(h) ** 2)
    assert stored.points[0].gain / 9 == pytest.approx(wanted, rel=1e-4)
    assert stored.scenario.channel_file == ("a.npy", "b.npy")


@pytest.mark.parametrize(
    ("arguments", "name", "value", "warnings"),
    [
        ("compare --uncoded --no-uncoded", "uncoded", False, 1),
        ("compare --no-uncoded --uncoded --uncoded", "uncoded", True, 1),
        ("gain --ports 4 --ports 4", "ports", "4", 0),
        ("gain --snr-db 1 --snr-db 2", "snr_db", ["1", "2"], 0),
        ("gain --channel-file h.npy s.toml", "file", "s.toml", 0),
        ("paper --draws 5 --slots 9", "draws", 9, 1),
        ("plot x --format pdf --format svg", "format", "svg", 1),
    ],
)
def test_no_flag_drops_a_value_in_silence(arguments, name, value, warnings):
    given = parse(arguments.split())
    assert (given[name], len(given["warnings"])) == (value, warnings)


def test_an_early_sionna_2_gets_a_message_that_says_what_to_install(tmp_path):
    (tmp_path / "sionna.py").write_text('__version__ = "2.0.1"')
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(tmp_path)}}
    done = python(WITHOUT_TENSORFLOW, "compare", **options)
    assert done.returncode == 2 and 'pip install "sionna>=2.2"' in done.stderr
    options["env"]["KERAS_BACKEND"] = "tensorflow"
    done = python("from sionna_cp import CPPrecoder", **options)
    assert "ImportError: Found Sionna 2.0.1" in done.stderr and "KERAS_BACKEND=torch" in done.stderr


def test_importing_changes_no_global_setting():
    code = """
import os, matplotlib, keras, sionna.phy, sionna.sys
def of_the_framework():
    if keras.backend.backend() == "torch":
        import torch
        return torch.get_num_threads(), torch.is_grad_enabled(), keras.config.x64_mode()
    import tensorflow as tf
    return tf.get_logger().level, tf.config.optimizer.get_jit()
def settings():
    return (dict(os.environ), repr(matplotlib.rcParams), of_the_framework(),
            keras.config.floatx(), sionna.phy.config.seed)
before = settings()
from sionna_cp import *
import sionna_cp.results.display.plots, sionna_cp.link.simulator, sionna_cp.cli.main
assert settings() == before
"""
    done = python(code)
    assert done.returncode == 0, done.stderr


def test_a_terminal_is_told_the_time_left(monkeypatch, capsys):
    from sionna_cp.cli import console

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    clock = types.SimpleNamespace(monotonic=iter([0, 100, 110]).__next__)
    monkeypatch.setattr(console, "time", clock)
    progress = console.ConsoleProgress()
    for done in (0, 0.1, 0.2):  # The first step includes compiling, and says nothing of the rest.
        progress.update(done, "Simulating")
    progress.close()
    assert "01:20 left" in capsys.readouterr().err
