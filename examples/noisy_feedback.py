"""The search, the quantiser and the precoder as separate layers, with a noisy link between."""

import numpy as np
from sionna.phy import channel, config, mimo, ofdm

import sionna_cp as cp

config.seed = 1
grid = ofdm.ResourceGrid(1, 48, 30e3)
streams = mimo.StreamManagement(np.array([[1]]), 1)
h = channel.GenerateOFDMChannel(channel.RayleighBlockFading(1, 2, 1, 8), grid)(1000)
x = np.ones((1000, 1, 1, 1, 48), np.complex64)

codebook = cp.CPCodebook(8, k=3)
search = cp.CodebookSearch(codebook, grid, streams, subband_size=24)
quantizer = cp.FeedbackQuantizer(codebook)
dequantizer = cp.FeedbackDequantizer(codebook, search.num_subbands)
precoder = cp.CodebookPrecoder(codebook, grid, streams, 24, return_effective_channel=True)
feedback_link = channel.BinarySymmetricChannel()

bits = quantizer(search(h))
gain_db = {}
for flip_probability in (0.0, 0.01, 0.1, 0.5):
    pmi = dequantizer(feedback_link(bits, flip_probability))
    _, h_eff = precoder(x, pmi, h)
    gain = (np.abs(h_eff.numpy()) ** 2).sum(axis=2).mean()
    gain_db[flip_probability] = 10 * np.log10(gain)
    print(f"{bits.shape[-1]} bits, {flip_probability:4.0%} flipped: {10 * np.log10(gain):.2f} dB")
