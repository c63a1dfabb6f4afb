"""Tracking in the layers: each end keeps its last PMI, and passes it back in as `state`."""

import numpy as np
from sionna.phy import mimo, ofdm

import sionna_cp as cp

DRAWS = 500
system = ofdm.ResourceGrid(1, 1, 30e3), mimo.StreamManagement(np.array([[1]]), 1)
codebook = cp.TrackingCodebook(4, bits=6)
search, quantize = cp.CodebookSearch(codebook, *system), cp.FeedbackQuantizer(codebook)
dequantize = cp.FeedbackDequantizer(codebook)
precode = cp.CodebookPrecoder(codebook, *system, return_effective_channel=True)

fading = cp.FlatChannel.rayleigh(2, 8)
h, x = fading.sample(DRAWS), np.ones((DRAWS, 1, 1, 1, 1), np.complex64)
at_receiver = at_transmitter = search.initial_state(DRAWS)
gains_db = []
for report in range(8):
    h = 0.995 * h + 0.1 * fading.sample(DRAWS, seed=report + 1)
    on_grid = h.reshape(DRAWS, 1, 2, 1, 8, 1, 1)
    at_receiver = search(on_grid, state=at_receiver)
    at_transmitter = dequantize(quantize(at_receiver), state=at_transmitter)
    _, h_eff = precode(x, at_transmitter, on_grid)
    gains_db.append(10 * np.log10(np.sum(np.abs(h_eff.numpy()) ** 2) / DRAWS))
    print(f"Report {report + 1}, of 6 bits: {gains_db[-1]:.2f} dB")
