"""The kinds of scheme, and the codebook that each builds for a panel."""

import math
import os
import pathlib
from collections.abc import Callable
from typing import Any, NamedTuple

from sionna_cp.array_files.arrays import FileProblem
from sionna_cp.array_files.opening import Content, choose, open_arrays
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.blocks import BlockCPCodebook
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.dft import DFTCodebook
from sionna_cp.codebooks.grassmannian import GrassmannianCodebook
from sionna_cp.codebooks.nr.etype2 import EType2Codebook
from sionna_cp.codebooks.nr.panels import PANELS, panels_of
from sionna_cp.codebooks.nr.type1 import Type1Codebook
from sionna_cp.codebooks.nr.type2 import Type2Codebook
from sionna_cp.codebooks.psk import PSKCodebook
from sionna_cp.codebooks.refined import RefinedCodebook
from sionna_cp.codebooks.sums.codebook import SumCodebook
from sionna_cp.codebooks.table import MAX_VALUES, TableCodebook
from sionna_cp.codebooks.tracking import TrackingCodebook


class Panel(NamedTuple):
    """The transmit array, and the subbands that it precodes."""

    ports: int
    rows: int
    polarizations: int
    subbands: int = 1

    @property
    def columns(self) -> int:
        return self.ports // (self.rows * self.polarizations)

    @staticmethod
    def of(ports: int, rows: int, polarization: str) -> "Panel":
        """Return the panel that a scenario's options describe."""
        return Panel(ports, int(rows), 2 if polarization == "dual" else 1)

    def __str__(self) -> str:
        if self.ports % (self.rows * self.polarizations):
            return f"a line of {self.ports} ports"
        return (
            f"{self.columns} x {self.rows} x {self.polarizations} columns, rows and polarisations"
        )

    def is_among(self, panels: tuple[tuple[int, int], ...]) -> bool:
        """Whether it is one of these (columns, rows) of cross-polarised pairs."""
        return (self.columns, self.rows) in panels and 2 * self.columns * self.rows == self.ports

    @property
    def defaults_to_type1(self) -> bool:
        """Above 32 ports the released default is DFT beams, and so it stays."""
        return self.is_among(PANELS)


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


def _type1(panel: Panel, streams: int, mode: int = 1) -> Codebook:
    return Type1Codebook(*_nr_panel(panel, "Type-I"), streams, mode)


def _type2(
    panel: Panel, streams: int, beams: int = 2, phases: int = 8, subband_amplitudes: bool = False
) -> Codebook:
    return Type2Codebook(*_nr_panel(panel, "Type-II"), streams, beams, phases, subband_amplitudes)


def _etype2(panel: Panel, streams: int, combination: int = 2, r: int = 1) -> Codebook:
    return EType2Codebook(*_nr_panel(panel, "eType-II"), streams, combination, r)


def _sides(panel: Panel, asker: str) -> dict[str, Any]:
    if panel.columns * panel.rows * panel.polarizations != panel.ports:
        raise ValueError(
            f"{asker} needs a panel, but {panel.ports} ports make no pairs. "
            "Use single polarization."
        )
    return {"n1": panel.columns, "n2": panel.rows, "polarizations": panel.polarizations}


def _panel_cp(panel: Panel, bits: int) -> Codebook:
    return CPCodebook.for_panel(**_sides(panel, "bits"), bits=bits)


def _tracking(panel: Panel, _: int, bits: int, step: float = 0.15, restart: int = 16) -> Codebook:
    return TrackingCodebook(**_sides(panel, "Tracking"), bits=bits, step=step, restart=restart)


def _sum(
    panel: Panel,
    streams: int,
    bits: int | None = None,
    tracking: bool = False,
    equal_gain: bool = False,
    restart: int | None = None,
) -> Codebook:
    if bits is None:
        if not panel.is_among(panels_of("Type-I")):
            raise ValueError(
                f"A sum has Type-I's bits by default, but Type-I does not exist for {panel}. "
                "Give bits, as in sum:bits=30."
            )
        bits = _type1(panel, streams).report_bits(panel.subbands)
    if restart is not None and not tracking:
        raise ValueError("restart needs tracking=true.")
    return SumCodebook(
        **_sides(panel, "A sum"),
        rank=streams,
        bits=bits,
        tracking=tracking,
        equal_gain=equal_gain,
        restart=16 if restart is None else restart,
    )


def _refined(
    panel: Panel,
    streams: int,
    k: int,
    spread: float = 0.3,
    mode: int = 1,
    oversampling: int = 0,
    bits: int | None = None,
    block: int | None = None,
) -> Codebook:
    """Refine the panel's CP code given `bits`, DFT beams given `oversampling`, else the default."""
    if bits is not None and oversampling:
        raise ValueError("bits and oversampling each choose the base. Give one of them.")
    if bits is not None:
        return RefinedCodebook(_panel_cp(panel, bits), k, spread, block)
    if panel.defaults_to_type1 and not oversampling:
        return RefinedCodebook(_type1(panel, streams, mode), k, spread, block)
    return RefinedCodebook(DFTCodebook(panel.ports, oversampling or 4), k, spread, block)


def _cp(
    panel: Panel,
    _: int,
    k: int | None = None,
    q: int | None = None,
    character: int = 1,
    points: tuple[int, ...] | None = None,
    bits: int | None = None,
) -> Codebook:
    if bits is None:
        if k is None:
            raise ValueError("CP needs k, as in cp:k=4, or bits, as in cp:bits=6.")
        return CPCodebook(panel.ports, k, q, points, character)
    if (k, q, points, character) != (None, None, None, 1):
        raise ValueError("bits chooses k, q, points and character. Give either bits or those.")
    return _panel_cp(panel, bits)


def _table(
    panel: Panel, _: int, file: str, variable: str | None = None, normalize: bool = True
) -> Codebook:
    path = pathlib.Path(os.path.expanduser(file))
    content = Content("codebook", "the option variable", "cfiu")
    with open_arrays(path, variable, content) as arrays:
        array = choose(arrays, variable, content)
        shape, n = array.shape, panel.ports
        if len(shape) not in (2, 3) or shape[1] != n or not 0 < math.prod(shape) <= MAX_VALUES:
            turned = " Move its codewords to the first axis." if shape[:1] == (n,) else ""
            raise FileProblem(
                f"must hold [codewords, {n}] or [codewords, {n}, streams] for {n} ports, with 1 to "
                f"{MAX_VALUES // n:,} codewords, got shape {list(shape)}.{turned}"
            )
        values = array.read((slice(None),) * len(shape))
    return TableCodebook(values, normalize=normalize)


class Family(NamedTuple):
    """A kind of scheme."""

    title: str
    #: Takes the panel, the streams and the scheme's options. None means no codebook.
    build: Callable[..., Codebook | None]


FAMILIES = {
    "cp": Family("CP", _cp),
    "sum": Family("CP sum", _sum),
    "type1": Family("Type-I", _type1),
    "type2": Family("Type-II", _type2),
    "etype2": Family("eType-II", _etype2),
    "tracking": Family("Tracking CP", _tracking),
    "block": Family("Block CP", lambda panel, _, k, size=8: BlockCPCodebook(panel.ports, k, size)),
    "refined": Family("Refined CP", _refined),
    "dft": Family(
        "DFT",
        lambda panel, _, oversampling=1, rows=1: DFTCodebook(panel.ports, oversampling, rows=rows),
    ),
    "psk": Family("PSK", lambda panel, _, m: PSKCodebook(panel.ports, m)),
    "grassmannian": Family(
        "Grassmannian", lambda panel, _, size, seed=0: GrassmannianCodebook(panel.ports, size, seed)
    ),
    "table": Family("Table", _table),
    "egt": Family("EGT", lambda panel, _: None),
    "mrt": Family("MRT", lambda panel, _: None),
    "random": Family("Random", lambda panel, _: None),
}
