import numpy as np
import pytest
from oracles import gains, gaussian
from sionna.phy import config

import sionna_cp as cp


class Quartered(cp.DFTCodebook):
    precoders_per_subband = 4


def test_four_precoders_a_subband_each_get_their_best_beam(tmp_path):
    h = gaussian(0, 8, 48, 2, 4)
    np.save(tmp_path / "h.npy", h)
    own = {"channel_file": str(tmp_path / "h.npy"), "channel_axes": "draws,subcarriers,rx,tx"}
    scenario = cp.Scenario(study="gain", schemes=[Quartered(4)], normalize_draws=True, **own)
    (row,) = cp.run(scenario).rows()
    h /= np.sqrt((np.abs(h) ** 2).mean(axis=(1, 2, 3), keepdims=True))
    wanted = gains(h.reshape(8, 4, 24, 4), np.fft.fft(np.eye(4)) / 2).max(axis=-1).mean() / 12
    assert row["gain_db"] == pytest.approx(10 * np.log10(wanted), abs=1e-3)
    assert row["feedback_bits"] == 8


def test_precoders_that_do_not_fit_the_pilots_are_named():
    scenario = cp.Scenario(channel="rayleigh", ports=4, schemes=[Quartered(4)], snr_db=[0], slots=8)
    with pytest.raises(ValueError, match=r"precoders_per_subband must divide .* and the 6 of them"):
        cp.run(scenario.replace(csi_rs_density=1))
    with pytest.warns(UserWarning, match="A precoder changes inside a resource block"):
        cp.run(scenario.replace(csi_rs_density=2, study="compare", predicted=True, mcs=5))


def test_links_tell_two_trained_codebooks_apart():
    class Trained(cp.Codebook):
        num_ant, radices = 4, (8,)

        def __init__(self, words):
            self.table = cp.TableCodebook(words)

        def compute(self, pmi, precision):
            return self.table.compute(pmi, precision)

        def get_config(self):
            return {}

    scenario = cp.Scenario(
        channel="rayleigh", ports=4, resource_blocks=1, uncoded=True, perfect_csi=True
    )
    words, decided = gaussian(1, 2, 8, 4), []
    for codebook in (Trained(words[0]), Trained(words[1]), cp.TableCodebook(words[1])):
        link = cp.Link(scenario, codebook)
        config.seed = 1
        decided.append(np.asarray(link(8, -5.0)[1]))
    assert (decided[1] == decided[2]).all() and (decided[0] != decided[1]).any()
