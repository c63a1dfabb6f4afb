"""Recomputes each point of the paper on newly drawn channels.

published.csv holds the points plotted by Gooty, Riasat, Mahdavifar and Heath. Its settings say what
to compute. Its gains are only shown beside ours, and never enter a computation.
"""

import contextlib
import csv
import dataclasses
import functools
import importlib.resources
import math
import pathlib
from collections.abc import Callable
from typing import Any

import numpy as np

from sionna_cp.backend import to_numpy
from sionna_cp.channels.flat import FlatChannel
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.fields import Field
from sionna_cp.codebooks.theory.bounds import distortion_bound, quantization_error_bound
from sionna_cp.codebooks.theory.budget import match_bits
from sionna_cp.environment import require_sionna
from sionna_cp.results.paper.result import PaperResult
from sionna_cp.results.statistics.intervals import mean_interval, to_db
from sionna_cp.results.statistics.rows import Row
from sionna_cp.results.storage import folders
from sionna_cp.results.stored import Path
from sionna_cp.search.best import best_codeword
from sionna_cp.search.limits import egt_gain, iterative_egt_gain
from sionna_cp.search.measures import normalized_distortion, quantization_error
from sionna_cp.studies.interrupts import interruptibly
from sionna_cp.studies.progress import Progress

BOUND_ANTENNAS = (4, 6, 10)
_CHECKPOINT = "unfinished.json"
_SETTING = ("figure", "channel", "num_rx_ant", "num_tx_ant")


def published_points() -> list[Row]:
    """Return the paper's points, and the 625-line packings that it left out."""
    text = importlib.resources.files(__package__).joinpath("published.csv").read_text()
    rows: list[Row] = list(csv.DictReader(text.splitlines()))
    for row in rows:
        for name in ("num_rx_ant", "num_tx_ant", "k", "bits"):
            row[name] = int(row[name]) if row[name] else None
        row["paper_db"] = float(row.pop("gain_db"))
    largest = [row for row in rows if row["scheme"] == "ap" and row["k"] == 3]
    rows += [{**row, "k": 4, "bits": 10, "paper_db": None} for row in largest]
    schemes = ["egt", "cp", "ap", "psk", "dft"]
    return sorted(rows, key=lambda row: (*_setting(row), schemes.index(row["scheme"]), row["bits"]))


def reproduce_paper(
    draws: int = 5000, seed: int = 0, out: Path | None = None, *, progress: Progress | None = None
) -> PaperResult:
    """Recompute the results of the paper on character-polynomial (CP) precoding.

    The paper is "Precoding Design for Limited-Feedback MIMO Systems via Character-Polynomial Codes"
    by Gooty, Riasat, Mahdavifar and Heath. This computes the beamforming gains of its Figures 2 to
    6 and Table I with exact searches, and checks the bounds of its two theorems. It takes minutes.

    Parameters
    ----------
    draws : `int`, (default 5000)
        The number of channel realisations for each point, from 2 to 10,000,000.
    seed : `int`, (default 0)
        The seed of the channels.
    out : `None` (default) | `str` | path
        The folder for the result. An interrupted run resumes from its last point. A finished
        result is read back, unless other library versions computed it. `None` writes nothing.
    progress : `None` (default) | :class:`Progress`
        Receives progress updates. `None` shows none.

    Returns
    -------
    result : :class:`PaperResult`
        Each point's gain in dB with its 95% confidence interval, beside the published gain, and
        each bound beside the measured value.

    Examples
    --------
    >>> result = reproduce_paper(draws=300)  # doctest: +SKIP
    >>> print(result.summary())  # doctest: +SKIP
    """
    result = PaperResult(check_int("draws", draws, 2, 10**7), check_int("seed", seed, 0))
    require_sionna()
    if out is None:
        _compute(result, progress or Progress(), lambda: None)
        return result
    folder = pathlib.Path(out)
    result.check_may_replace(folder)
    with folders.claim(folder):
        stored = folders.read_folder(folder, "paper", PaperResult.from_record)
        if stored is None or stored.versions != result.versions:
            checkpoint = folder / _CHECKPOINT
            _compute(
                stored := _resumed(result, checkpoint),
                progress or Progress(),
                lambda: _save_checkpoint(stored, checkpoint),
            )
        stored.write(folder)
        (folder / _CHECKPOINT).unlink(missing_ok=True)
    return stored


def _resumed(result: PaperResult, checkpoint: pathlib.Path) -> PaperResult:
    """Return the checkpoint of an interrupted run with the same settings, or else `result`."""
    with contextlib.suppress(ValueError):
        stored_part = folders.read_record(checkpoint, PaperResult.from_record)
        if dataclasses.replace(stored_part, points=[]) == result:
            return stored_part
    return result


def _save_checkpoint(result: Any, checkpoint: pathlib.Path) -> None:
    folders.write_record(checkpoint.parent, result.to_record(), checkpoint.name)


def _compute(result: PaperResult, progress: Progress, save: Callable[[], None]) -> None:
    """Add the points that `result` lacks, calling `save` after each, and then the bounds."""
    points = published_points()
    settings = list(dict.fromkeys(map(_setting, points)))

    @functools.lru_cache(maxsize=1)
    def channels(setting: tuple[Any, ...]) -> np.ndarray:
        return _channel(*setting[1:]).sample(
            result.draws, 100 * result.seed + settings.index(setting)
        )

    def measure(row: Row, *_: Any) -> np.ndarray:
        return to_numpy(_gain(row, channels(_setting(row)))).astype(float)

    for row in points[len(result.points) :]:
        progress.update(0.9 * len(result.points) / len(points), f"Figure {row['figure']}")
        gain = interruptibly(functools.partial(measure, row), progress.update)
        low, high = mean_interval(gain.sum(), (gain**2).sum(), len(gain))
        ours = {"gain_db": gain.mean(), "gain_db_low": low, "gain_db_high": high}
        result.points.append({**row, **{name: to_db(x) for name, x in ours.items()}})
        save()
    progress.update(0.9, "Bounds")
    result.bounds = interruptibly(lambda *_: _bounds(result.draws, result.seed), progress.update)
    progress.update(1, "Bounds")


def _setting(row: Row) -> tuple[Any, ...]:
    return tuple(row[name] for name in _SETTING)


def _channel(name: str, rx: int, tx: int) -> FlatChannel:
    if name == "cdl-a-narrowband":
        return FlatChannel.narrowband_cdl(rx, tx, "A")
    return FlatChannel.rayleigh(rx, tx, float(name.partition("correlated-")[2] or 0))


def _cp(n: int, k: int) -> CPCodebook:
    """Return the paper's CP codebook.

    The paper does not state its evaluation points. Powers of a primitive element match its curves.
    """
    return CPCodebook(n, k, points=Field(n + 1).powers)


def _gain(row: Row, h: np.ndarray) -> Any:
    scheme, n = row["scheme"], row["num_tx_ant"]
    if scheme == "egt":
        return egt_gain(h) if row["num_rx_ant"] == 1 else iterative_egt_gain(h, b=8, iterations=10)
    family = "grassmannian" if scheme == "ap" else scheme
    codebook: Codebook = _cp(n, row["k"]) if scheme == "cp" else match_bits(family, n, row["bits"])
    return best_codeword(codebook, h, exact=True).gain


def _bounds(draws: int, seed: int) -> list[Row]:
    """Evaluate both sides of each theorem, for every k that meets its condition on the rate."""
    rows = []
    for n in BOUND_ANTENNAS:
        rayleigh = FlatChannel.rayleigh(1, n).sample(draws, seed)
        # Theorem 1 assumes i.i.d. magnitudes on the unit sphere, which only constant magnitudes
        # satisfy.
        on_sphere = rayleigh / np.abs(rayleigh) / np.float32(math.sqrt(n))
        for k in range(1, n + 1):
            codebook = _cp(n, k)
            try:
                bounds = {
                    "error_bound": quantization_error_bound(codebook, n**-0.5),
                    "distortion_bound": distortion_bound(
                        codebook, math.sqrt(math.pi) / 2, 1 - math.pi / 4
                    ),
                }
            except ValueError:
                continue
            measured = {
                "error": quantization_error(codebook, on_sphere),
                "distortion": normalized_distortion(codebook, rayleigh),
            }
            rows.append({"num_tx_ant": n, "k": k, **measured, **bounds})
    return rows
