"""Mutual information and block error rate (BLER) curves in white Gaussian noise (AWGN).

They implement an effective SINR mapping by the mean mutual information per coded bit. That mean is
converted to the AWGN SINR with the same information, at which the BLER curve is read.
"""

import functools

import numpy as np
import scipy.special

from sionna_cp.backend.blocks import pam_levels
from sionna_cp.environment import sionna_table
from sionna_cp.transport import Format, order_and_rate

STEP_DB = 0.05
SINRS_DB = np.arange(-800, 1201) * STEP_DB
# The fit leaves out shorter blocks in Sionna's tables, which scale differently, and BLERs closer to
# 0 or 1, which are measured too coarsely.
_MIN_BLOCK_SIZE = 100
_MIN_BLER = 0.003


@functools.cache
def bit_loss(order: int) -> np.ndarray:
    """Return 1 minus the mutual information per coded bit of a QAM, at each of `SINRS_DB`.

    `order` is the bits per symbol. The mean over the noise uses Gauss-Hermite quadrature.
    """
    levels, bits = pam_levels(order), order // 2
    noise, weights = np.polynomial.hermite.hermgauss(48)
    gaps = (
        np.sqrt(10 ** (SINRS_DB / 10))[:, None, None, None] * (levels[:, None] - levels)[..., None]
    )
    # The likelihood of another point over that of the one sent, [sinr, sent, other, noise].
    odds = np.exp(-gaps * (gaps + 2 * noise))
    labels, loss = np.arange(len(levels)), np.zeros(len(SINRS_DB))
    for bit in range(bits):
        differs = ((labels[:, None] ^ labels) >> bit & 1).astype(float)
        wrong, right = (np.einsum("asoq,so->asq", odds, x) for x in (differs, 1 - differs))
        loss += np.log1p(wrong / right).mean(axis=1) @ weights
    return np.asarray(loss / (bits * np.log(2) * np.sqrt(np.pi)))


def equivalent_sinr_db(loss: np.ndarray, order: int) -> np.ndarray:
    """Return the effective SINR, at which an AWGN channel has this `bit_loss`."""
    return np.asarray(np.interp(loss, *_rising_losses(order)))


@functools.cache
def _rising_losses(order: int) -> tuple[np.ndarray, np.ndarray]:
    usable = np.flatnonzero(bit_loss(order) > 1e-12)[::-1]
    return bit_loss(order)[usable], SINRS_DB[usable]


@functools.cache
def waterfalls(table: int) -> dict[int, tuple[float, float]]:
    """Map each MCS of a PDSCH table to the centre and the width of its BLER curve, in dB.

    The model is BLER = Q((SINR - centre) sqrt(block size) / width), fitted to Sionna's tables.
    Those cannot simply be interpolated. They have a point only every 1.6 dB, which often misses the
    whole waterfall region, and they end before the waterfall of the highest MCS does.
    """
    tables, fits = sionna_table(f"sys/bler_tables/PDSCH_table{table}.json"), {}
    for mcs, entry in tables["category"]["1"]["index"][str(table)]["MCS"].items():
        points = [
            (int(size), sinr_db, bler)
            for size, column in entry["CBS"].items()
            for sinr_db, bler in zip(entry["SNR_db"], column["BLER"], strict=True)
            if int(size) >= _MIN_BLOCK_SIZE and _MIN_BLER < bler < 1 - _MIN_BLER
        ]
        sizes, sinrs_db, blers = np.array(points).T
        width, centre = np.polyfit(
            -scipy.special.ndtri(blers) / np.sqrt(sizes), sinrs_db, 1, w=sizes**0.25
        )
        fits[int(mcs)] = float(centre), float(width)
    return fits


def efficiency(table: int, rate: float) -> float:
    """Return the code rate over the mutual information per coded bit that decoding needs."""
    return float(np.polyval(_efficiency_fit(table), rate))


@functools.cache
def _efficiency_fit(table: int) -> np.ndarray:
    rates, efficiencies = [], []
    for mcs, (centre_db, _) in waterfalls(table).items():
        order, rate = order_and_rate(table, mcs)
        rates.append(rate)
        efficiencies.append(rate / (1 - np.interp(centre_db, SINRS_DB, bit_loss(order))))
    return np.polyfit(rates, efficiencies, 1)


def block_error_rate(sinr_db: np.ndarray, table: int, mcs: int, block_size: int) -> np.ndarray:
    """Return the error probability of one code block on an AWGN channel."""
    centre, width = waterfalls(table)[mcs]
    return np.asarray(scipy.special.ndtr((centre - sinr_db) * (block_size**0.5 / width)))


def code_block_error_rate(f: Format, loss: np.ndarray) -> np.ndarray:
    """Return the error probability of a code block, given the mean `bit_loss` of its bits."""
    return block_error_rate(equivalent_sinr_db(loss, f.order), f.table, f.mcs, f.block_size)
