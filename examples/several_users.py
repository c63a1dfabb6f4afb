"""Four users at once, without and with zero forcing on their reported codewords."""

import numpy as np
from sionna.phy import mimo, ofdm

import sionna_cp as cp

USERS, PORTS, DRAWS, NOISE = 4, 8, 2000, 10 ** (-30 / 10)
grid = ofdm.ResourceGrid(1, 1, 30e3, num_streams_per_tx=USERS)
streams = mimo.StreamManagement(np.ones((USERS, 1)), USERS)
h = cp.FlatChannel.rayleigh(USERS, PORTS).sample(DRAWS).reshape(DRAWS, USERS, 1, 1, PORTS, 1, 1)
x = np.ones((DRAWS, 1, USERS, 1, 1), np.complex64)

shared = {"resource_grid": grid, "stream_management": streams, "return_effective_channel": True}
precoders = {
    "CP, 14 bits a user": cp.CPPrecoder(k=4, zero_forcing=False, **shared),
    "CP with zero forcing": cp.CPPrecoder(k=4, zero_forcing=True, **shared),
    "RZF, which knows the channel": ofdm.RZFPrecoder(**shared),
}


def rate_at(precoder, alpha):
    _, h_eff = precoder(x, h, alpha=alpha)
    # [draws, receiver, stream], with the users sharing a total power of 1.
    power = np.abs(h_eff.numpy().reshape(DRAWS, USERS, USERS)) ** 2 / USERS
    wanted = np.einsum("dii->di", power)
    return np.log2(1 + wanted / (power.sum(axis=2) - wanted + NOISE)).sum(axis=1).mean()


sum_rate = {}
for name, precoder in precoders.items():
    # Coarse reports want more regularisation than the true channel, so each gets its best.
    sum_rate[name] = max(rate_at(precoder, alpha) for alpha in (0.003, 0.03, 0.1, 0.3, 1.0))
    print(f"{name}: {sum_rate[name]:.1f} bit/s/Hz at 30 dB")
