"""Schemes as users give them: text such as `cp:k=4`, or an object of their own."""

import dataclasses
import inspect
import pathlib
import re
from typing import Any

import numpy as np

from sionna_cp.checks import check_choice
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.behaviour import Behaviour
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.codebooks.identity import Identity, digest_of, identity_of, sampled_codewords
from sionna_cp.codebooks.nr.combining import CombiningCodebook
from sionna_cp.codebooks.sums.codebook import SumCodebook
from sionna_cp.codebooks.table import TableCodebook
from sionna_cp.scenarios.families import FAMILIES, Panel
from sionna_cp.scenarios.options import Option, squeeze
from sionna_cp.search.method import SearchOptions

#: The family of a `Codebook` or a `FeedbackCodec`.
OWN = "own"
#: The families that need two polarisations.
NR_FAMILIES = ("type1", "type2", "etype2")
_SEARCH_KEYS = ("exact", "width")
_FILE_KEYS = ("file", "variable")
_KINDS = {
    "spread": float,
    "step": float,
    "exact": bool,
    "normalize": bool,
    "tracking": bool,
    "equal_gain": bool,
    "subband_amplitudes": bool,
    **dict.fromkeys(_FILE_KEYS, str),
}
_LONGEST_NAME = 90


@dataclasses.dataclass(frozen=True)
class Scheme:
    """A parsed scheme. Two are equal if they precode alike, however they were typed."""

    family: str
    options: tuple[tuple[str, Any], ...] = ()
    text: str = dataclasses.field(default="", compare=False)
    label: str = dataclasses.field(default="", compare=False)
    #: Of the codewords, for a table that has been read and for an object.
    digest: str = ""
    #: Of the object's class and arguments too. Stored results keep its `stored`.
    known_as: Identity | None = dataclasses.field(default=None, compare=False, repr=False)
    #: That codebook. It travels to the workers, but is not stored with results.
    given: Codebook | None = dataclasses.field(default=None, compare=False, repr=False)
    #: Or likewise a codec, with what it did when it was loaded.
    codec: FeedbackCodec | None = dataclasses.field(default=None, compare=False, repr=False)
    behaviour: Behaviour | None = dataclasses.field(default=None, compare=False, repr=False)

    @staticmethod
    def of(entry: "str | Codebook | FeedbackCodec | Scheme") -> "Scheme":
        """Return the scheme for an entry of `Scenario.schemes`."""
        if isinstance(entry, Scheme):
            return entry
        if isinstance(entry, str):
            return Scheme.parse(entry)
        if isinstance(entry, FeedbackCodec):
            name = entry.label or repr(entry)
            return Scheme(OWN, (), name, name, codec=entry)
        name = repr(entry) if len(repr(entry)) <= _LONGEST_NAME else type(entry).__name__
        return Scheme(OWN, (), name, name, _digest(entry), identity_of(entry, "double"), entry)

    @staticmethod
    def parse(text: str) -> "Scheme":
        """Read `family:key=value,...`. A last `label=` takes all that follows it."""
        name, _, rest = text.partition(":")
        family = check_choice(
            "scheme", squeeze(name).replace("typeii", "type2").replace("typei", "type1"), FAMILIES
        )
        parameters = list(inspect.signature(FAMILIES[family].build).parameters.values())[2:]
        keys = [p.name for p in parameters] + list(_SEARCH_KEYS if family in ("cp", "psk") else ())
        options: dict[str, Any] = {}
        label = ""
        while rest.strip():
            key, _, rest = rest.partition("=")
            key = {squeeze(known): known for known in keys}.get(squeeze(key), squeeze(key))
            check_choice(f"an option of scheme {text!r}", key, [*keys, "label"])
            if key == "label":
                label = rest.strip()
                break
            # Only a comma before the next key ends a value, so points and paths may hold others.
            value, rest = [*re.split(r",(?=[^,=/\\]*=|\s*$)", rest, maxsplit=1), ""][:2]
            if key in options:
                raise ValueError(f"Scheme {text!r} sets {key} twice.")
            options[key] = _value(key, value.strip(), f"{key} in {text!r}")
        for key in (p.name for p in parameters if p.default is p.empty and p.name not in options):
            example = {"file": "book.npy", "bits": 6}.get(key, 4)
            raise ValueError(f"Scheme {text!r} needs {key}, as in {family}:{key}={example}.")
        chosen = tuple(sorted(options.items()))
        return Scheme(family, chosen, text, label or describe(family, chosen))

    def __str__(self) -> str:
        return self.text

    @property
    def identity(self) -> tuple[Any, ...]:
        """What a stored run knows it by: a table by its content, and not by its file's name."""
        return (self.family, self.digest or self.options)

    @property
    def follows_panel(self) -> bool:
        """Whether `panel_rows` and `polarization` choose its codebook."""
        return self.family in (*NR_FAMILIES, "refined", "sum") or "bits" in dict(self.options)

    @property
    def follows_port_order(self) -> bool:
        """Whether it does better or worse when the ports are put in another order."""
        return self.family not in ("mrt", "egt", "random", "psk")

    def loaded(self, panel: Panel, known: tuple[int, int]) -> "Scheme":
        """Return the scheme with its file read, or its codec tried on `known` (subcarriers, rx)."""
        if self.codec is not None:
            if (found := self.codec.num_ant) != panel.ports:
                raise ValueError(f"num_ant must equal ports = {panel.ports}, got {found}.")
            seen = Behaviour.of(self.codec, *known, panel.subbands)
            identity = Identity(FeedbackCodec, repr(self.codec), seen.digest)
            return dataclasses.replace(self, digest=seen.digest, known_as=identity, behaviour=seen)
        table = self.codebook(panel, 1) if self.family == "table" else None
        return dataclasses.replace(self, digest=_digest(table), given=table) if table else self

    def codebook(self, panel: Panel, streams: int) -> Codebook | None:
        """Return the codebook that serves `streams` streams, or None if it has none."""
        if self.given is not None or self.codec is not None:
            return self.given
        if self.family == OWN:
            raise ValueError(
                "Stored results hold no Codebook object, nor a codec. Put yours in schemes again."
            )
        arguments = {key: value for key, value in self.options if key not in _SEARCH_KEYS}
        return FAMILIES[self.family].build(panel, streams, **arguments)

    def search_options(self, streams: int) -> SearchOptions:
        """Return how the receiver searches."""
        chosen = {key: value for key, value in self.options if key in _SEARCH_KEYS}
        return SearchOptions(num_streams=streams, **chosen)


def describe(
    family: str, options: tuple[tuple[str, Any], ...], without: tuple[str, ...] = ()
) -> str:
    """Return a scheme's name in a legend."""
    values = dict(options)
    title = "Panel CP" if family == "cp" and "bits" in values else FAMILIES[family].title
    if "file" in values:
        power = "" if values.get("normalize", True) else "normalize=False"
        words = [title, pathlib.PurePath(values["file"]).name, values.get("variable"), power]
        return " ".join(filter(None, words))
    return f"{title} {', '.join(f'{k}={v}' for k, v in options if k not in without)}".strip()


def relative_to(folder: pathlib.Path, text: str) -> str:
    """Return a scheme's text with the path of its file, if it has one, taken from `folder`."""
    file = dict(Scheme.parse(text).options).get("file") if "file" in text.lower() else None
    if file is None or file.startswith("~"):
        return text
    return re.sub(rf"(=\s*){re.escape(file)}", lambda m: m[1] + str(folder / file), text, count=1)


def _value(key: str, text: str, name: str) -> Any:
    if key == "points":
        return Option(int, "", many=True).clean(name, re.findall(r"[^\s,;/()\[\]]+", text))
    return Option(_KINDS.get(key, int), "").clean(name, text)


def _digest(codebook: Codebook) -> str:
    """Return the hash of the codewords that names a run's folder, and so must never change."""
    words = (
        codebook.table
        if isinstance(codebook, TableCodebook)
        else sampled_codewords(codebook, 4096, "double")
    )
    fits = words.shape[1:] == (codebook.num_ant, codebook.rank)
    is_free = isinstance(codebook, TableCodebook) and not codebook.normalize
    if not fits or not (
        np.allclose(norms := np.linalg.norm(words, axis=-2), 1, atol=1e-3) or is_free
    ):
        found = (
            f"norms from {norms.min():.3g} to {norms.max():.3g}"
            if fits
            else f"shape {words.shape[1:]}"
        )
        raise ValueError(
            f"{type(codebook).__name__}.compute must give columns of unit norm, as "
            f"[..., {codebook.num_ant}, {codebook.rank}], got {found}."
        )
    # One report's codewords do not show all the options of these.
    has_more = codebook.has_state or isinstance(codebook, CombiningCodebook | SumCodebook)
    return digest_of(codebook, words, repr(codebook) * has_more)
