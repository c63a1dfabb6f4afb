"""Every example, the notebook and the README's code run."""

import re
import runpy
import sys

import nbformat
import numpy as np
import pytest


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def example(repository, monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments, "--quick"])
        return runpy.run_path(str(repository / "examples" / name))

    return run


def test_swap_precoder(example):
    rzf, limited = map(np.array, example("swap_precoder.py")["ber"].values())
    assert (rzf < limited).all() and limited[1] < limited[0] < 0.2


def test_noisy_feedback(example):
    gains = list(example("noisy_feedback.py")["gain_db"].values())
    assert gains == sorted(gains, reverse=True) and gains[-1] == pytest.approx(3, abs=0.3)


def test_ber_curves(example, tmp_path):
    type1_low, type1_high, cp_low, cp_high = example("ber_curves.py")["result"].rows()
    assert type1_high["ber"] < type1_low["ber"] and cp_high["ber"] < cp_low["ber"]
    assert (tmp_path / "results/ber_curves/ber.png").exists()


def test_neural_receiver(example):
    losses = example("neural_receiver.py")["losses"]
    assert np.mean(losses[-10:]) < 0.4 * losses[0]


def test_autoencoder(example):
    random, learned = (row["gain_db"] for row in example("autoencoder.py")["results"][0].rows())
    assert random + 4 < learned < 10.7  # MRT's gain on these channels.


def test_several_users(example):
    plain, forced, rzf = example("several_users.py")["sum_rate"].values()
    assert plain == pytest.approx(7, abs=0.2) and 9.5 < forced < rzf


def test_tracking(example):
    gains_db = example("tracking.py")["gains_db"]
    assert gains_db[0] + 1 < gains_db[-1] < 9.8


@pytest.mark.filterwarnings("ignore:In the channel file")
def test_ray_tracing(example):
    try:
        found = example("ray_tracing.py")
    except SystemExit:
        pytest.skip("Sionna RT cannot run here")
    type1, *_, egt = (row["gain_db"] for row in found["result"].rows())
    assert egt - 1 < type1 < egt < 10 * np.log10(16)


def test_ray_tracing_skips_without_the_ray_tracer(example, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "sionna", None)
    with pytest.raises(SystemExit, match="0"):
        example("ray_tracing.py")
    assert "Skipped: Sionna RT cannot run here" in capsys.readouterr().out


def test_own_codebook(example):
    found = example("own_codebook.py")
    h = found["h"][:, 0]
    sums = h[:, :, None, None] + h[:, None, :, None] * 1j ** np.arange(4)
    wanted = (np.abs(sums) ** 2 / 2 * (1 - np.eye(8))[..., None]).max(axis=(1, 2, 3)).mean()
    assert found["gain"]["AntennaPairs"] == pytest.approx(wanted, rel=1e-5)


def test_which_codebook(example, tmp_path):
    """Without a panel to fit, CP's 7 bits beat Type-I's 6."""
    example("which_codebook.py", "page.md")
    table = re.findall(
        r"^\| .* \| (`.*` \(.*) \|", (tmp_path / "page.md").read_text(), re.MULTILINE
    )
    assert table[0] == "`type1` (6)" and re.fullmatch(r"`cp:k=2` \(7\), \+0\.\d\d dB", table[1])
    assert len(list(tmp_path.glob("which-*.png"))) == 2


def test_notebook(repository):
    notebook = nbformat.read(repository / "examples/tutorial.ipynb", as_version=4)
    nbformat.validate(notebook)
    names = {}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    type1, few_bits, more_bits, egt = (row["gain_db"] for row in names["result"].rows())
    assert few_bits == pytest.approx(type1, abs=0.07) and type1 + 0.5 < more_bits < egt


def test_readme(repository):
    blocks = re.findall(r"```python\n(.*?)```", (repository / "README.md").read_text(), re.DOTALL)
    from sionna.phy import mimo, ofdm

    names = {
        "resource_grid": ofdm.ResourceGrid(2, 12, 30e3),
        "stream_management": mimo.StreamManagement(np.array([[1]]), 1),
        "x": np.ones((3, 1, 1, 2, 12), np.complex64),
        "h": np.ones((3, 1, 2, 1, 8, 2, 12), np.complex64),
    }
    for block in blocks:
        exec(block, names)
    np.testing.assert_allclose(np.abs(names["h_eff"]) ** 2, 8, rtol=1e-5)
