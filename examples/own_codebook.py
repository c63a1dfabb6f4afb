"""A codebook of your own: switch on two of the antennas, with a QPSK phase between them."""

import numpy as np
from keras import ops

import sionna_cp as cp


class AntennaPairs(cp.Codebook):
    def __init__(self, num_ant):
        self.num_ant = num_ant
        self.radices = (num_ant, num_ant - 1, 4)  # An antenna, the step to another, a phase.

    def compute(self, pmi, precision):
        dtype = "complex64" if precision == "single" else "complex128"
        antennas = ops.convert_to_tensor((np.eye(self.num_ant) / np.sqrt(2)).astype(dtype))
        phases = ops.convert_to_tensor(np.array([1, 1j, -1, -1j], dtype))
        first = ops.take(antennas, pmi[..., 0], axis=0)
        second = ops.take(antennas, (pmi[..., 0] + pmi[..., 1] + 1) % self.num_ant, axis=0)
        return (first + ops.take(phases, pmi[..., 2:], axis=0) * second)[..., None]

    def get_config(self):
        return {"num_ant": self.num_ant}


# It works wherever a built-in one does: in the search, in every layer, in `cp.Link`, and
# among the `schemes` of a `cp.Scenario`.
h = cp.FlatChannel.rayleigh(1, 8).sample(2000)
gain = {}
for codebook in (AntennaPairs(8), cp.CPCodebook(8, k=2)):
    gain[type(codebook).__name__] = mean = cp.best_codeword(codebook, h).gain.numpy().mean()
    print(f"{codebook!r}, {codebook.num_bits} bits: {10 * np.log10(mean):.2f} dB")
