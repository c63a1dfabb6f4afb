"""Schemes as users type them, such as `cp:k=4`, and the codebooks that they stand for."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from sionna_cp.checks import check_choice
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.dft import DFTCodebook
from sionna_cp.codebooks.grassmannian import GrassmannianCodebook
from sionna_cp.codebooks.psk import PSKCodebook
from sionna_cp.codebooks.refined import RefinedCodebook
from sionna_cp.codebooks.type1 import PANELS, Type1Codebook
from sionna_cp.scenarios.options import Option, squeeze
from sionna_cp.search.method import SearchOptions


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


def _refined(
    panel: Panel, streams: int, k: int, spread: float = 0.3, mode: int = 1, oversampling: int = 0
) -> Codebook:
    """Refine Type-I where the panel has it. Otherwise, or given `oversampling`, DFT beams."""
    if panel.has_type1 and not oversampling:
        return RefinedCodebook(_type1(panel, streams, mode), k, spread)
    return RefinedCodebook(DFTCodebook(panel.ports, oversampling or 4), k, spread)


def _cp(panel: Panel, _: int, k: int, q: int | None = None, character: int = 1) -> Codebook:
    return CPCodebook(panel.ports, k, q, character=character)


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
    "egt": Family("EGT", lambda panel, _: None),
    "mrt": Family("MRT", lambda panel, _: None),
    "random": Family("Random", lambda panel, _: None),
}
_SEARCH_KEYS = ("exact", "width")
_KINDS = {"spread": float, "exact": bool}


@dataclasses.dataclass(frozen=True)
class Scheme:
    """A parsed scheme. Two are equal if they precode alike, however they were typed."""

    family: str
    options: tuple[tuple[str, Any], ...] = ()
    text: str = dataclasses.field(default="", compare=False)
    label: str = dataclasses.field(default="", compare=False)

    @staticmethod
    def parse(text: str) -> "Scheme":
        """Read `family:key=value,...`. A last `label=` takes all that follows it."""
        name, _, rest = text.partition(":")
        family = check_choice("scheme", squeeze(name).replace("typei", "type1"), FAMILIES)
        parameters = list(inspect.signature(FAMILIES[family].build).parameters.values())[2:]
        keys = [p.name for p in parameters] + list(_SEARCH_KEYS if family in ("cp", "psk") else ())
        options: dict[str, Any] = {}
        label = ""
        while rest.strip():
            key, _, rest = rest.partition("=")
            key = check_choice(f"an option of scheme {text!r}", squeeze(key), [*keys, "label"])
            if key == "label":
                label = rest.strip()
                break
            value, _, rest = rest.partition(",")
            if key in options:
                raise ValueError(f"Scheme {text!r} sets {key} twice.")
            options[key] = Option(_KINDS.get(key, int), "").clean(f"{key} in {text!r}", value)
        for parameter in parameters:
            if parameter.default is parameter.empty and parameter.name not in options:
                raise ValueError(
                    f"Scheme {text!r} needs {parameter.name}, as in {family}:{parameter.name}=4."
                )
        chosen = tuple(sorted(options.items()))
        details = ", ".join(f"{key}={value}" for key, value in chosen)
        return Scheme(family, chosen, text, label or f"{FAMILIES[family].title} {details}".strip())

    def codebook(self, panel: Panel, streams: int) -> Codebook | None:
        """Return the codebook that serves `streams` streams, or None if there is no feedback."""
        arguments = {key: value for key, value in self.options if key not in _SEARCH_KEYS}
        return FAMILIES[self.family].build(panel, streams, **arguments)

    def search_options(self, streams: int) -> SearchOptions:
        """Return how the receiver searches."""
        chosen = {key: value for key, value in self.options if key in _SEARCH_KEYS}
        return SearchOptions(num_streams=streams, **chosen)
