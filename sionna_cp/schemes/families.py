"""The families of schemes, each with its properties and a function that builds it from options."""

import math
import os
import pathlib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.linalg

from sionna_cp.array_files.arrays import FileProblem
from sionna_cp.array_files.opening import Content, choose, open_arrays
from sionna_cp.checks import check_real
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.blocks import BlockCPCodebook
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.dft import DFTCodebook
from sionna_cp.codebooks.grassmannian import GrassmannianCodebook
from sionna_cp.codebooks.kerdock import KerdockCodebook
from sionna_cp.codebooks.near_field.chirp import ChirpCodebook
from sionna_cp.codebooks.near_field.polar import PolarCodebook
from sionna_cp.codebooks.nr.doppler import DopplerCodebook
from sionna_cp.codebooks.nr.etype2 import EType2Codebook
from sionna_cp.codebooks.nr.panels import panels_of
from sionna_cp.codebooks.nr.type1 import Type1Codebook
from sionna_cp.codebooks.nr.type2 import Type2Codebook
from sionna_cp.codebooks.psk import PSKCodebook
from sionna_cp.codebooks.refined import RefinedCodebook
from sionna_cp.codebooks.rotated import RotatedCodebook
from sionna_cp.codebooks.sums.codebook import SumCodebook
from sionna_cp.codebooks.table import MAX_VALUES, TableCodebook
from sionna_cp.codebooks.tracking import TrackingCodebook
from sionna_cp.codebooks.trellis.cp import TrellisCPCodebook
from sionna_cp.codebooks.trellis.ntcq import NTCQCodebook
from sionna_cp.schemes.feedback import Feedback, Panel, Setting
from sionna_cp.schemes.kinds import (
    CodebookFeedback,
    CodecFeedback,
    RandomFeedback,
    UnquantisedFeedback,
)

#: A property that holds for all schemes of a family (True), for none (False), or for those that set
#: the option with this name.
Trait: TypeAlias = bool | str


class Family(NamedTuple):
    """A kind of scheme, with all that studies, warnings and plots need to know of it."""

    #: The name in a scheme's text and in stored results.
    name: str
    title: str
    #: Takes a `Setting` and the scheme's options, which are integers unless annotated otherwise.
    build: Callable[..., Codebook | Feedback]
    #: Whether all ports send the same power, so that no power limit changes its precoders.
    is_equal_gain: Trait = False
    #: Whether `panel_rows` and `polarization` choose its precoders.
    follows_panel: Trait = False
    #: Whether a report builds on earlier ones, whose channels must then be drawn too.
    has_state: Trait = False
    #: Whether its performance depends on the order of the ports.
    follows_port_order: bool = True
    needs_two_polarizations: bool = False
    #: Whether it is built from the channel model's `Setting.correlation` or `Setting.distances`.
    uses_statistics: bool = False
    #: Whether it searches a codebook, so that its `Message` counts the choices proved optimal.
    is_searched: bool = True
    #: Whether the user wrote its precoders, which are then checked for a missing conjugate.
    is_users: bool = False
    #: Whether it can be traced into a graph. If not, it runs eagerly and is rebuilt for each job.
    is_traceable: bool = True
    #: The options that set its size. Schemes that differ only in these form one line in a plot.
    sizes: tuple[str, ...] = ("bits",)
    #: The size options that a legend leaves out, because it shows the number of bits anyway.
    unlabelled: tuple[str, ...] = ("bits",)
    #: The priority as a baseline. A study compares its schemes with the one of the highest
    #: priority.
    baseline: int = 0
    #: Takes the panel and the options of all its schemes in a study, and may return a warning.
    caution: Callable[[Panel, list[dict[str, Any]]], str | None] | None = None


def _nr_panel(panel: Panel, family: str) -> tuple[int, int]:
    panels = panels_of(family)
    if not panel.is_among(panels):
        rows = [n2 for n1, n2 in panels if 2 * n1 * n2 == panel.ports]
        if rows and panel.polarizations == 2:
            raise ValueError(
                f"{family} needs panel_rows in {sorted(rows)} for {panel.ports} ports, "
                f"got {panel.rows}."
            )
        sizes = ", ".join(map(str, sorted({2 * n1 * n2 for n1, n2 in panels})))
        what = "single polarization" if rows else f"{panel.ports} ports (it has {sizes})"
        raise ValueError(f"{family} has no panel for {what}. Use the dft scheme for a plain array.")
    return panel.columns, panel.rows


def _type1(setting: Setting, mode: int = 1) -> Codebook:
    return Type1Codebook(*_nr_panel(setting.panel, "Type-I"), setting.rank, mode)


def _type2(
    setting: Setting, beams: int = 2, phases: int = 8, subband_amplitudes: bool = False
) -> Codebook:
    sides = _nr_panel(setting.panel, "Type-II")
    return Type2Codebook(*sides, setting.rank, beams, phases, subband_amplitudes)


def _etype2(setting: Setting, combination: int = 2, r: int = 1) -> Codebook:
    return EType2Codebook(*_nr_panel(setting.panel, "eType-II"), setting.rank, combination, r)


def _doppler(setting: Setting, combination: int = 2, r: int = 1, intervals: int = 4) -> Codebook:
    sides = _nr_panel(setting.panel, "eType-II")
    return DopplerCodebook(*sides, setting.rank, combination, r, intervals)


def _panel_arguments(panel: Panel, needed_by: str) -> dict[str, Any]:
    if panel.columns * panel.rows * panel.polarizations != panel.ports:
        raise ValueError(
            f"{needed_by} needs a panel, but {panel.ports} ports cannot form dual-polarised pairs. "
            "Use single polarization."
        )
    return {"n1": panel.columns, "n2": panel.rows, "polarizations": panel.polarizations}


def _panel_cp(panel: Panel, bits: int) -> Codebook:
    return CPCodebook.for_panel(**_panel_arguments(panel, "bits"), bits=bits)


def _tracking(setting: Setting, bits: int, step: float = 0.15, restart: int = 16) -> Codebook:
    sides = _panel_arguments(setting.panel, "Tracking")
    return TrackingCodebook(**sides, bits=bits, step=step, restart=restart)


def _sum(
    setting: Setting,
    bits: int | None = None,
    tracking: bool = False,
    equal_gain: bool = False,
    restart: int | None = None,
    intervals: int = 1,
) -> Codebook:
    panel = setting.panel
    if bits is None:
        if not panel.is_among(panels_of("Type-I")):
            raise ValueError(
                f"A sum has Type-I's bits by default, but Type-I does not exist for {panel}. "
                "Give bits, as in sum:bits=30."
            )
        bits = _type1(setting).report_bits(setting.band.number)
    if restart is not None and not tracking:
        raise ValueError("restart needs tracking=true.")
    return SumCodebook(
        **_panel_arguments(panel, "A sum"),
        rank=setting.rank,
        bits=bits,
        tracking=tracking,
        equal_gain=equal_gain,
        restart=16 if restart is None else restart,
        intervals=intervals,
    )


def _refined(
    setting: Setting,
    k: int,
    spread: float = 0.3,
    mode: int = 1,
    oversampling: int = 0,
    bits: int | None = None,
    block: int | None = None,
) -> Codebook:
    """Build a refined codebook.

    Its base is the panel code if `bits` is given, and DFT beams if `oversampling` is. Otherwise it
    is Type-I where that is the panel's default, and DFT beams elsewhere.
    """
    panel = setting.panel
    if bits is not None and oversampling:
        raise ValueError("bits and oversampling each choose the base. Give one of them.")
    if bits is not None:
        return RefinedCodebook(_panel_cp(panel, bits), k, spread, block)
    if panel.defaults_to_type1 and not oversampling:
        return RefinedCodebook(_type1(setting, mode), k, spread, block)
    return RefinedCodebook(DFTCodebook(panel.ports, oversampling or 4), k, spread, block)


def _cp(
    setting: Setting,
    k: int | None = None,
    q: int | None = None,
    character: int = 1,
    points: tuple[int, ...] | None = None,
    bits: int | None = None,
    exact: bool = False,
    width: int | None = None,
) -> Feedback:
    codebook: Codebook
    if bits is None:
        if k is None:
            hint = ""
            if setting.panel.is_among(panels_of("Type-I")):
                hint = f" Type-I's wideband report has {_type1(setting).num_bits} bits here."
            raise ValueError(f"CP needs k, as in cp:k=4, or bits, as in cp:bits=6.{hint}")
        codebook = CPCodebook(setting.panel.ports, k, q, points, character)
    elif (k, q, points, character) != (None, None, None, 1):
        raise ValueError("bits chooses k, q, points and character. Give either bits or those.")
    else:
        codebook = _panel_cp(setting.panel, bits)
    return CodebookFeedback(setting, codebook, exact=exact, width=width)


def _table(
    setting: Setting, file: str, variable: str | None = None, normalize: bool = True
) -> Codebook:
    path = pathlib.Path(os.path.expanduser(file))
    content = Content("codebook", "the option variable", "cfiu")
    with open_arrays(path, variable, content) as arrays:
        array = choose(arrays, variable, content)
        shape, n = array.shape, setting.panel.ports
        if len(shape) not in (2, 3) or shape[1] != n or not 0 < math.prod(shape) <= MAX_VALUES:
            turned = " Move its codewords to the first axis." if shape[:1] == (n,) else ""
            raise FileProblem(
                f"must hold [codewords, {n}] or [codewords, {n}, streams] for {n} ports, with 1 to "
                f"{MAX_VALUES // n:,} codewords, got shape {list(shape)}.{turned}"
            )
        values = array.read((slice(None),) * len(shape))
    return TableCodebook(values, normalize=normalize)


def _block(setting: Setting, k: int, size: int = 8) -> Codebook:
    return BlockCPCodebook(setting.panel.ports, k, size)


def _trellis(setting: Setting, bits: int, exact: bool = False) -> Feedback:
    return CodebookFeedback(setting, TrellisCPCodebook(setting.panel.ports, bits=bits), exact=exact)


def _ntcq(setting: Setting, rate: int = 1) -> Codebook:
    return NTCQCodebook(setting.panel.ports, rate)


def _kerdock(setting: Setting) -> Codebook:
    return KerdockCodebook(setting.panel.ports)


def _rotated(setting: Setting, k: int, correlation: float | None = None) -> Codebook:
    correlation = setting.correlation if correlation is None else correlation
    if correlation is None:
        raise ValueError(
            "Only the rayleigh channel has a known covariance. On others, give the correlation of "
            f"neighbouring ports, as in rotated:k={k},correlation=0.7."
        )
    panel, factor = setting.panel, check_real("correlation", correlation, 0, 1)
    sides = panel.ports // panel.rows, panel.rows
    covariance = np.kron(*(scipy.linalg.toeplitz(factor ** np.arange(side)) for side in sides))
    return RotatedCodebook(CPCodebook(panel.ports, k), covariance)


def _range(setting: Setting, nearest: float | None, farthest: float | None) -> dict[str, Any]:
    """Return the distances that a near-field codebook covers. Its own options come first."""
    if nearest is not None:
        return {"nearest": nearest, "farthest": farthest}
    if setting.distances is None:
        raise ValueError(
            "Only the near-field channel has known distances. On others, give the nearest user's "
            "distance in wavelengths, as in bits=12,nearest=300."
        )
    nearest, known = setting.distances
    return {"nearest": nearest, "farthest": known if farthest is None else farthest}


def _chirp(
    setting: Setting,
    bits: int,
    nearest: float | None = None,
    farthest: float | None = None,
    reach: float | None = None,
) -> Codebook:
    distances = _range(setting, nearest, farthest)
    return ChirpCodebook(setting.panel.ports, bits=bits, **distances, reach=reach)


def _polar(
    setting: Setting,
    bits: int,
    nearest: float | None = None,
    farthest: float | None = None,
    reach: float | None = None,
    rings: int | None = None,
    centred: bool = False,
) -> Codebook:
    grid: dict[str, Any] = {"reach": reach, "rings": rings, "centred": centred}
    grid |= _range(setting, nearest, farthest)
    return PolarCodebook(setting.panel.ports, bits=bits, **grid)


def _line_warning(panel: Panel, _schemes: list[dict[str, Any]]) -> str | None:
    if panel.columns == panel.ports:
        return None
    return (
        f"chirp and polar are for one line of ports, but the panel has {panel}. If it is such a "
        "line, set polarization = single."
    )


def _dft(setting: Setting, oversampling: int = 1, rows: int = 1) -> Codebook:
    return DFTCodebook(setting.panel.ports, oversampling, rows=rows)


def _dft_warning(panel: Panel, schemes: list[dict[str, Any]]) -> str | None:
    if panel.rows == 1 or any("rows" in options for options in schemes):
        return None
    return (
        "dft steers along the port number, a weak baseline on a panel of several rows. "
        f"For beams in two dimensions, use dft:oversampling=4,rows={panel.rows}."
    )


def _psk(setting: Setting, m: int, exact: bool = False, width: int | None = None) -> Feedback:
    return CodebookFeedback(setting, PSKCodebook(setting.panel.ports, m), exact=exact, width=width)


def _grassmannian(setting: Setting, size: int, seed: int = 0) -> Codebook:
    return GrassmannianCodebook(setting.panel.ports, size, seed)


def _egt(setting: Setting, intervals: int = 1) -> Feedback:
    return UnquantisedFeedback(setting, equal_gain=True, intervals=intervals)


def _mrt(setting: Setting, intervals: int = 1) -> Feedback:
    return UnquantisedFeedback(setting, equal_gain=False, intervals=intervals)


_NR: dict[str, Any] = {"follows_panel": True, "needs_two_polarizations": True}
_NO_CODEBOOK: dict[str, Any] = {"follows_port_order": False, "is_searched": False}
# fmt: off
_FOCUSING: dict[str, Any] = {
    "is_equal_gain": True, "follows_panel": True, "uses_statistics": True, "caution": _line_warning,
}
FAMILIES = {family.name: family for family in (
    Family("cp", "CP", _cp, is_equal_gain=True, follows_panel="bits", sizes=("k", "bits")),
    Family("sum", "CP sum", _sum, is_equal_gain="equal_gain", follows_panel=True,
           has_state="tracking"),
    Family("type1", "Type-I", _type1, is_equal_gain=True, baseline=2, **_NR),
    Family("type2", "Type-II", _type2, sizes=("beams",), **_NR),
    Family("etype2", "eType-II", _etype2, sizes=("combination",), **_NR),
    Family("doppler", "Doppler", _doppler, sizes=("combination",), **_NR),
    Family("tracking", "Tracking CP", _tracking, is_equal_gain=True, follows_panel=True,
           has_state=True),
    Family("block", "Block CP", _block, is_equal_gain=True, sizes=("k", "size")),
    Family("trellis", "Trellis CP", _trellis, is_equal_gain=True, follows_port_order=False),
    Family("ntcq", "NTCQ", _ntcq, is_equal_gain=True, follows_port_order=False, sizes=("rate",)),
    Family("kerdock", "Kerdock", _kerdock, follows_port_order=False),
    Family("rotated", "Rotated CP", _rotated, follows_panel=True, uses_statistics=True,
           sizes=("k",)),
    Family("chirp", "Chirp CP", _chirp, **_FOCUSING),
    Family("polar", "Polar", _polar, **_FOCUSING),
    Family("refined", "Refined CP", _refined, is_equal_gain=True, follows_panel=True,
           sizes=("k", "oversampling", "bits"), unlabelled=()),
    Family("dft", "DFT", _dft, is_equal_gain=True, sizes=("oversampling",), baseline=1,
           caution=_dft_warning),
    Family("psk", "PSK", _psk, is_equal_gain=True, follows_port_order=False, sizes=("m",)),
    Family("grassmannian", "Grassmannian", _grassmannian, sizes=("size",)),
    Family("table", "Table", _table, is_users=True),
    Family("egt", "EGT", _egt, is_equal_gain=True, **_NO_CODEBOOK),
    Family("mrt", "MRT", _mrt, **_NO_CODEBOOK),
    Family("random", "Random", RandomFeedback, is_equal_gain=True, **_NO_CODEBOOK),
)}
# fmt: on
#: The families of the user's own objects, which are not parsed from text. `build` takes the object.
OWN = "own"
OWN_CODEBOOK = Family(OWN, "This codebook", CodebookFeedback, is_users=True)
OWN_CODEC = Family(
    OWN, "This codec", CodecFeedback, is_users=True, is_searched=False, is_traceable=False
)
