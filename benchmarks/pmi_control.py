"""Plain Type-I in PMI test 5 with 2 receive antennas, in an idealised model without our link.

It has perfect channel estimates, and the mutual information of 64QAM, 2 dB short of its limit, in
place of the LDPC code. If Type-I passes here too, our link is not what makes the test easy.
"""

import numpy as np
from measure import print_row

import sionna_cp as cp
from sionna_cp.environment import channel_table
from sionna_cp.link.abstraction.curves import SINRS_DB, bit_loss
from sionna_cp.link.ideal import lmmse_sinr

DROPS, SUBBANDS, RATE, TRANSMISSIONS = 1000, 7, 567 / 1024, 4
rng, taps = np.random.default_rng(0), channel_table("TDL-A30")
TYPE1 = cp.Type1Codebook(4, 2, rank=2)
#: [i1, i2, ports, streams], at a total power of 1.
WORDS = np.reshape(TYPE1.codewords(np.indices(TYPE1.radices).reshape(4, -1).T), (-1, 2, 16, 2))
WORDS = WORDS / np.sqrt(2)


def channels(alpha, ageing):
    """Return [2, drops, subbands, rx, ports]: at the CSI-RS, and at the data."""
    sides = [alpha ** np.subtract.outer(*[np.linspace(0, 1, n)] * 2) ** 2 for n in (4, 2)]
    polarizations = np.eye(4) + 0.2 * np.kron(np.diag([-1, 1]), [[0, 1], [1, 0]])
    root = np.linalg.cholesky(np.kron(polarizations, np.kron(*sides)))
    powers = 10 ** (np.array(taps["powers"]) / 10)
    turns = np.outer(np.arange(SUBBANDS) * 96 * 15e3, 1e-9 * np.array(taps["delays"]))
    band = np.exp(-2j * np.pi * turns) * np.sqrt(powers / powers.sum())
    total = 0
    for _ in range(2):  # The two steered clusters.
        then, other = rng.standard_normal((2, DROPS, len(powers), 64)).view(complex) / np.sqrt(2)
        fading = np.stack([then, ageing * then + np.sqrt(1 - ageing**2) * other])
        angles = (
            6 * np.pi * rng.random((DROPS, 2)) @ (np.indices((4, 2)).reshape(2, 8) / [[3], [1]])
        )
        steering = np.tile(np.exp(1j * angles), 2)[:, None, None]
        total += (band @ fading @ root.T).reshape(2, DROPS, SUBBANDS, 2, 16) * steering
    return total / np.sqrt(2)


def throughput(transmissions, snr_db):
    """Return the share of the highest throughput, for the effective channels of each attempt."""
    sinrs_db = 10 * np.log10([lmmse_sinr(x, 10 ** (-snr_db / 10)) for x in transmissions]) - 2
    information = 1 - np.interp(sinrs_db, SINRS_DB, bit_loss(6)).mean(axis=(2, 3))
    decoded = np.cumsum(information, axis=0) >= RATE
    return decoded[-1].sum() / np.minimum(1 + (~decoded).sum(axis=0), TRANSMISSIONS).sum()


def gamma(alpha, ageing):
    then, now = channels(alpha, ageing)
    followed = np.empty((DROPS, SUBBANDS, 2, 2), complex)
    for drop, h in enumerate(then):
        rates = np.log1p(lmmse_sinr(h @ WORDS[:, :, None], 0.1)).sum(axis=-1)
        i1 = rates.max(axis=1).sum(axis=-1).argmax()
        followed[drop] = now[drop] @ WORDS[i1, rates[i1].argmax(axis=0)]
    i1 = rng.integers(len(WORDS), size=(TRANSMISSIONS, DROPS, 1))
    random = now @ WORDS[i1, rng.integers(2, size=(TRANSMISSIONS, DROPS, SUBBANDS))]
    snrs_db = np.arange(6, 20, 0.25)
    snr_db = np.interp(0.9, [throughput([followed] * TRANSMISSIONS, x) for x in snrs_db], snrs_db)
    return 0.9 / throughput(random, snr_db)


print_row("Correlation along the panel", "Correlation over the PMI delay", "Gamma")
for setting in ((0.3, 0.97), (0.0, 0.97), (0.3, 0.9)):
    print_row(*setting, f"{gamma(*setting):.2f}")
