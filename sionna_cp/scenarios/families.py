"""The kinds of scheme, and the codebook that each builds for a panel."""

import math
import os
import pathlib
from collections.abc import Callable
from typing import NamedTuple

from sionna_cp.array_files import Content, FileProblem, open_array
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.dft import DFTCodebook
from sionna_cp.codebooks.grassmannian import GrassmannianCodebook
from sionna_cp.codebooks.psk import PSKCodebook
from sionna_cp.codebooks.refined import RefinedCodebook
from sionna_cp.codebooks.table import MAX_VALUES, TableCodebook
from sionna_cp.codebooks.type1 import PANELS, Type1Codebook


class Panel(NamedTuple):
    """The transmit array."""

    ports: int
    rows: int
    polarizations: int

    @property
    def columns(self) -> int:
        return self.ports // (self.rows * self.polarizations)

    @property
    def has_type1(self) -> bool:
        return (self.columns, self.rows) in PANELS and 2 * self.columns * self.rows == self.ports


def _type1(panel: Panel, streams: int, mode: int = 1) -> Codebook:
    if not panel.has_type1:
        rows = [n2 for n1, n2 in PANELS if 2 * n1 * n2 == panel.ports]
        if rows and panel.polarizations == 2:
            raise ValueError(
                f"Type-I needs panel_rows in {sorted(rows)} for {panel.ports} ports, "
                f"got {panel.rows}."
            )
        sizes = ", ".join(map(str, sorted({2 * n1 * n2 for n1, n2 in PANELS})))
        what = "single polarization" if rows else f"{panel.ports} ports (it has {sizes})"
        raise ValueError(f"Type-I has no panel for {what}. Use the dft scheme for a plain array.")
    if streams > 2:
        raise ValueError(f"Type-I takes 1 or 2 streams here, got {streams}.")
    return Type1Codebook(panel.columns, panel.rows, streams, mode)


def _panel_cp(panel: Panel, bits: int) -> Codebook:
    if panel.columns * panel.rows * panel.polarizations != panel.ports:
        raise ValueError(
            f"bits needs a panel, but {panel.ports} ports make no pairs. Use single polarization."
        )
    return CPCodebook.for_panel(
        panel.columns, panel.rows, bits=bits, polarizations=panel.polarizations
    )


def _refined(
    panel: Panel,
    streams: int,
    k: int,
    spread: float = 0.3,
    mode: int = 1,
    oversampling: int = 0,
    bits: int | None = None,
) -> Codebook:
    """Refine the panel's CP code given `bits`, and DFT beams given `oversampling` or no Type-I."""
    if bits is not None and oversampling:
        raise ValueError("bits and oversampling each choose the base. Give one of them.")
    if bits is not None:
        return RefinedCodebook(_panel_cp(panel, bits), k, spread)
    if panel.has_type1 and not oversampling:
        return RefinedCodebook(_type1(panel, streams, mode), k, spread)
    return RefinedCodebook(DFTCodebook(panel.ports, oversampling or 4), k, spread)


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


def _table(panel: Panel, _: int, file: str, variable: str | None = None) -> Codebook:
    path = pathlib.Path(os.path.expanduser(file))
    with open_array(path, variable, Content("codebook", "the option variable", True)) as array:
        shape, n = array.shape, panel.ports
        if len(shape) not in (2, 3) or shape[1] != n or not 0 < math.prod(shape) <= MAX_VALUES:
            turned = " Move its codewords to the first axis." if shape[:1] == (n,) else ""
            raise FileProblem(
                f"must hold [codewords, {n}] or [codewords, {n}, streams] for {n} ports, with 1 to "
                f"{MAX_VALUES // n:,} codewords, got shape {list(shape)}.{turned}"
            )
        values = array.read((slice(None),) * len(shape))
    return TableCodebook(values)


class Family(NamedTuple):
    """A kind of scheme."""

    title: str
    #: Takes the panel, the streams and the scheme's options. None means no codebook.
    build: Callable[..., Codebook | None]


FAMILIES = {
    "cp": Family("CP", _cp),
    "type1": Family("Type-I", _type1),
    "refined": Family("Refined CP", _refined),
    "dft": Family("DFT", lambda panel, _, oversampling=1: DFTCodebook(panel.ports, oversampling)),
    "psk": Family("PSK", lambda panel, _, m: PSKCodebook(panel.ports, m)),
    "grassmannian": Family(
        "Grassmannian", lambda panel, _, size, seed=0: GrassmannianCodebook(panel.ports, size, seed)
    ),
    "table": Family("Table", _table),
    "egt": Family("EGT", lambda panel, _: None),
    "mrt": Family("MRT", lambda panel, _: None),
    "random": Family("Random", lambda panel, _: None),
}
