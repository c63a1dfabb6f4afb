"""Block codes: their gap to EGT, their loss to brute force, on a panel, and their speed.

Usage: blocks.py [gaps | losses | panel | speed].
"""

import sys
import warnings

import numpy as np
from measure import print_row, timed

import sionna_cp as cp


def gain_db(codebook, h, **options):
    return 10 * np.log10(np.mean(cp.best_codeword(codebook, h, **options).gain))


def gaps():
    print_row("Ports", "BPSK", "QPSK", "k = 2", "k = 3", "k = 4")
    for n in (32, 64):
        h = cp.FlatChannel.rayleigh(1, n).sample(1024)
        egt_db = 10 * np.log10(np.mean(cp.egt_gain(h)))
        books = [
            *(cp.PSKCodebook(n, m) for m in (2, 4)),
            *(cp.BlockCPCodebook(n, k) for k in (2, 3, 4)),
        ]
        print_row(n, *(f"{egt_db - gain_db(book, h):.2f} ({book.num_bits})" for book in books))


def losses():
    print_row("Codebook", "Loss (dB), 1 rx", "2 rx")
    for book in [
        cp.BlockCPCodebook(16, 2),
        cp.BlockCPCodebook(24, 1),
        cp.BlockCPCodebook(12, 2, block=4),
        cp.RefinedCodebook(cp.Type1Codebook(8), 1, block=8),
    ]:
        draws = (cp.FlatChannel.rayleigh(rx, book.num_ant).sample(200) for rx in (1, 2))
        print_row(book, *(f"{gain_db(book, h, exact=True) - gain_db(book, h):.3f}" for h in draws))


def panel():
    schemes = ["type1", "refined:k=1,block=8", "refined:k=1,block=8,bits=12", "block:k=2", "egt"]
    for channel in ("cdl-c", "uma"):
        options = {"sector_deg": 120, "ports": 32, "panel_rows": 2, "slots": 2048}
        print(
            cp.run(cp.Scenario(study="gain", channel=channel, schemes=schemes, **options)).summary()
        )


def speed():
    warnings.simplefilter("ignore")  # The long code is here to be compared with.

    def seconds(book, draws):
        h = cp.FlatChannel.rayleigh(1, book.num_ant).sample(draws)
        return timed(lambda: np.asarray(cp.best_codeword(book, h).gain), 2)[2] / draws

    print_row("ms at 64 ports", "Over CPCodebook(64, 16)", "256 ports over 64")
    for _ in range(3):
        small, large = (seconds(cp.BlockCPCodebook(n, 3), 1024) for n in (64, 256))
        long = seconds(cp.CPCodebook(64, 16), 32)
        print_row(f"{1e3 * small:.2f}", f"{small / long:.3f}", f"{large / small:.1f}")


for part in sys.argv[1:] or ("gaps", "losses", "panel", "speed"):
    {"gaps": gaps, "losses": losses, "panel": panel, "speed": speed}[part]()
