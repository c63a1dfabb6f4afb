"""Every example runs, and so does the code in the README and the manual."""

import re
import runpy
import sys

import numpy as np
import pytest

pytestmark = pytest.mark.default_xla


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


@pytest.mark.backend("tensorflow")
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
    page = (tmp_path / "page.md").read_text()
    assert "| Type-I's bits | 6 | `type1` |  |" in page
    assert re.search(r"\| One more \| 7 \| `cp:k=2` \| 0\.\d\d dB \|", page)
    assert len(list(tmp_path.glob("which-*.png"))) == 2


@pytest.mark.backend("tensorflow")
def test_train_feedback(example):
    """On a flat channel, the best filter is the mean over the subcarriers."""
    found = example("train_feedback.py")
    (codebooks,), (estimators,) = found["codebooks_db"].values(), found["estimators_db"].values()
    assert codebooks["Trained table"] > codebooks["Panel CP, the start"] + 0.1
    assert estimators["Panel CP, denoiser"] > estimators["Panel CP, LS"] + 0.3


def run_page(repository, name, fence="python", **names):
    """Run a page's code. Blocks that need PyTorch have the fence `py`."""
    text = (repository / name).read_text()
    for block in re.findall(rf"```{fence}\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    return names


def test_guide(repository, tmp_path):
    names = run_page(repository, "docs/guide.md")
    assert [x.num_bits for x in names["precoders"].values()] == [6, 6, 14]
    assert all(ber[0] > 0.01 > ber[-1] for ber in names["bers"].values())
    ideal, late = names["gains_db"].values()
    assert ideal - 3 < late < ideal - 0.2
    panel, paper, _ = (x for x in names["result"].differences() if x["bler"] == 0.1)
    assert panel["low"] < 0 < panel["high"] and paper["high"] < 0
    assert (tmp_path / "results/guide/ber.pdf").exists()


def test_primer(repository):
    names = run_page(repository, "docs/primer.md")
    np.testing.assert_allclose(names["w"], np.exp(1j * np.radians([288, 0, 216, 216])) / 2, 1e-6)
    assert np.array(names["best"].pmi).tolist() == [3, 1]


def test_the_page_on_sweeps(repository, tmp_path):
    rows = run_page(repository, "docs/sweeps.md")["result"].rows()
    gains = [row["gain_db"] for row in rows if row["scheme"] == "mrt"]
    assert gains == sorted(set(gains)) and len(gains) == 4
    assert b"/Type3" not in (tmp_path / "sgcs.pdf").read_bytes()


def test_the_page_on_moving_users(repository):
    """The channel's power is 16, which is the most that any precoder can collect."""
    gains = run_page(repository, "docs/moving-users.md")["gains"]
    assert 1.5 * gains["Held"] < gains["Predicted"] < 16


def test_the_page_on_codecs(repository):
    signs = run_page(repository, "docs/codecs.md")["result"].rows()[1]
    # Each port adds |Re h| + |Im h| in phase, and the difference of the two in quadrature.
    assert signs["gain_db"] == pytest.approx(10 * np.log10(1 + 7 * 2 / np.pi), abs=0.1)


@pytest.mark.backend("torch")
def test_the_pages_pytorch_codec_can_be_the_one_of_signs(repository):
    names = run_page(repository, "docs/codecs.md", "py", **run_page(repository, "docs/codecs.md"))
    model, torch = names["model"], names["torch"]
    for layer, signs in ((model.encoder, [1.0, 1.0]), (model.decoder, [1.0, -1.0])):
        layer.load_state_dict({"weight": torch.tensor(8 * signs).diag(), "bias": torch.zeros(16)})
    (row,) = names["cp"].run(names["scenario"].replace(schemes=[names["codec"]])).rows()
    assert row["gain_db"] == pytest.approx(names["result"].rows()[1]["gain_db"], abs=1e-4)


@pytest.mark.backend("tensorflow")
def test_the_page_on_training(repository):
    names = run_page(repository, "docs/training.md")
    assert names["losses"][-1] < names["losses"][0] - 0.5
    assert all(np.any(gradient) for gradient in names["gradients"])
    type1, table, codec = (row["gain_db"] for row in names["result"].rows())
    assert table > type1 and codec > type1 - 0.5  # Untrained, it gains about 0 dB.


def test_readme(repository):
    from sionna.phy import mimo, ofdm

    names = {
        "resource_grid": ofdm.ResourceGrid(2, 12, 30e3),
        "stream_management": mimo.StreamManagement(np.array([[1]]), 1),
        "x": np.ones((3, 1, 1, 2, 12), np.complex64),
        "h": np.ones((3, 1, 2, 1, 8, 2, 12), np.complex64),
    }
    np.testing.assert_allclose(
        np.abs(run_page(repository, "README.md", **names)["h_eff"].numpy()) ** 2, 8, rtol=1e-5
    )
