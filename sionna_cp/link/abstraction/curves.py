"""What white noise does to a constellation and to a code block."""

import functools

import numpy as np
import scipy.special

from sionna_cp.backend.blocks import pam_levels
from sionna_cp.environment import sionna_table
from sionna_cp.transport import Format

STEP_DB = 0.05
SINRS_DB = np.arange(-800, 1201) * STEP_DB
# Shorter blocks in Sionna's tables follow another law, and rarer errors are counted too roughly.
_SHORTEST_BLOCK = 100
_RAREST = 0.003


@functools.cache
def bit_loss(order: int) -> np.ndarray:
    """Return 1 less the mutual information of a coded bit of this QAM, at each of `SINRS_DB`."""
    levels, bits = pam_levels(order), order // 2
    noise, weights = np.polynomial.hermite.hermgauss(48)
    gaps = (
        np.sqrt(10 ** (SINRS_DB / 10))[:, None, None, None] * (levels[:, None] - levels)[..., None]
    )
    # [sinr, sent, other, noise]: the likelihood of another point over that of the one sent.
    odds = np.exp(-gaps * (gaps + 2 * noise))
    labels, loss = np.arange(len(levels)), np.zeros(len(SINRS_DB))
    for bit in range(bits):
        differs = ((labels[:, None] ^ labels) >> bit & 1).astype(float)
        wrong, right = (np.einsum("asoq,so->asq", odds, x) for x in (differs, 1 - differs))
        loss += np.log1p(wrong / right).mean(axis=1) @ weights
    return np.asarray(loss / (bits * np.log(2) * np.sqrt(np.pi)))


def equivalent_sinr_db(loss: np.ndarray, order: int) -> np.ndarray:
    """Return the SINR at which white noise causes this `bit_loss`."""
    return np.asarray(np.interp(loss, *_rising_losses(order)))


@functools.cache
def _rising_losses(order: int) -> tuple[np.ndarray, np.ndarray]:
    usable = np.flatnonzero(bit_loss(order) > 1e-12)[::-1]
    return bit_loss(order)[usable], SINRS_DB[usable]


@functools.cache
def waterfalls(table: int) -> dict[int, tuple[float, float]]:
    """Map each MCS of a PDSCH table to its SINR at 50% BLER, and its width times sqrt(block size).

    Both are fitted to Sionna's tables. Those have a point only every 1.6 dB, which often misses the
    whole waterfall, and they end before that of the highest MCS does.
    """
    tables, fits = sionna_table(f"sys/bler_tables/PDSCH_table{table}.json"), {}
    for mcs, entry in tables["category"]["1"]["index"][str(table)]["MCS"].items():
        points = [
            (int(size), sinr_db, bler)
            for size, column in entry["CBS"].items()
            for sinr_db, bler in zip(entry["SNR_db"], column["BLER"], strict=True)
            if int(size) >= _SHORTEST_BLOCK and _RAREST < bler < 1 - _RAREST
        ]
        sizes, sinrs_db, blers = np.array(points).T
        width, centre = np.polyfit(
            -scipy.special.ndtri(blers) / np.sqrt(sizes), sinrs_db, 1, w=sizes**0.25
        )
        fits[int(mcs)] = float(centre), float(width)
    return fits


def block_error_rate(sinr_db: np.ndarray, table: int, mcs: int, block_size: int) -> np.ndarray:
    """Return the chance that one code block fails in white noise."""
    centre, width = waterfalls(table)[mcs]
    return np.asarray(scipy.special.ndtr((centre - sinr_db) * (block_size**0.5 / width)))


def code_block_error_rate(f: Format, loss: np.ndarray) -> np.ndarray:
    """Return the chance that a code block fails, given the mean `bit_loss` of its bits."""
    return block_error_rate(equivalent_sinr_db(loss, f.order), f.table, f.mcs, f.block_size)
