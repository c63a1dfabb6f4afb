import numpy as np
import pytest
from oracles import all_cp_words, gains, gaussian, qpsk_ber
from sionna.phy import channel, config, mapping, mimo, ofdm

import sionna_cp as cp


def test_ber_in_a_sionna_model_equals_theory():
    config.seed = 3
    grid = ofdm.ResourceGrid(2, 16, 30e3, num_guard_carriers=(2, 1), dc_null=True)
    streams, no = mimo.StreamManagement(np.array([[1]]), 1), 2.0
    bits = mapping.BinarySource()([4000, 1, 1, 48])
    x = ofdm.ResourceGridMapper(grid)(mapping.Mapper("qam", 2)(bits))
    h = channel.GenerateOFDMChannel(channel.RayleighBlockFading(1, 2, 1, 4), grid)(4000)
    x, h_eff = cp.CPPrecoder(grid, streams, k=2, return_effective_channel=True)(x, h)
    y = channel.ApplyOFDMChannel()(x, h, no)
    x_hat, no_eff = ofdm.LMMSEEqualizer(grid, streams)(y, h_eff, 0.0, no)
    decided = mapping.Demapper("app", "qam", 2, hard_out=True)(x_hat, no_eff)

    gain = gains(gaussian(0, 40_000, 2, 4), all_cp_words(4, 2, 5)).max(axis=-1)
    ber = np.mean(np.asarray(bits) != np.asarray(decided))
    assert ber == pytest.approx(qpsk_ber(gain / no), rel=0.05)
