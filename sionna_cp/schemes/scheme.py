"""Parses schemes as users give them, either as text such as `cp:k=4` or as their own objects."""

import dataclasses
import inspect
import pathlib
import re
from typing import Any, get_args

import numpy as np

from sionna_cp.checks import check_choice
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.behaviour import Behaviour
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.codebooks.identity import Identity, digest_of, identity_of, sampled_codewords
from sionna_cp.codebooks.nr.combining import CombiningCodebook
from sionna_cp.codebooks.sums.codebook import SumCodebook
from sionna_cp.codebooks.table import TableCodebook
from sionna_cp.codebooks.tracking import TrackingCodebook
from sionna_cp.options import Option, squeeze
from sionna_cp.schemes.families import FAMILIES, OWN_CODEBOOK, OWN_CODEC, Family, Trait
from sionna_cp.schemes.feedback import Feedback, Setting
from sionna_cp.schemes.kinds import CodebookFeedback

_LONGEST_NAME = 90


@dataclasses.dataclass(frozen=True)
class Scheme:
    """A parsed scheme. Equality compares the family, the options and the digest, not the text."""

    traits: Family
    options: tuple[tuple[str, Any], ...] = ()
    text: str = dataclasses.field(default="", compare=False)
    label: str = dataclasses.field(default="", compare=False)
    #: A hash of the codewords or the codec's behaviour, for a loaded table or a user's object.
    digest: str = ""
    #: An identity that also covers the object's class and arguments. Results keep its `stored`
    #: form.
    known_as: Identity | None = dataclasses.field(default=None, compare=False, repr=False)
    #: The loaded table or the user's object. It is sent to workers, but is not stored with results.
    given: Codebook | FeedbackCodec | None = dataclasses.field(
        default=None, compare=False, repr=False
    )
    #: A codec's outputs on test inputs when it was loaded, which reveal later changes to it.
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
            return Scheme(OWN_CODEC, (), name, name, given=entry)
        if isinstance(entry, TableCodebook):
            entry = entry.frozen()
        name = repr(entry) if len(repr(entry)) <= _LONGEST_NAME else type(entry).__name__
        digest = _digest(entry)
        return Scheme(OWN_CODEBOOK, (), name, name, digest, identity_of(entry, "double"), entry)

    @staticmethod
    def parse(text: str) -> "Scheme":
        """Parse `family:key=value,...`. A `label=` comes last, and takes the rest of the text."""
        name, _, rest = text.partition(":")
        if name.lower().endswith((".npy", ".npz", ".mat")):
            raise ValueError(f"To use the codewords in a file, name the scheme table:file={text}.")
        name = squeeze(name).replace("typeii", "type2").replace("typei", "type1")
        family = FAMILIES[check_choice("scheme", name, FAMILIES)]
        parameters = list(inspect.signature(family.build).parameters.values())[1:]
        keys = {p.name: p.annotation for p in parameters}
        options: dict[str, Any] = {}
        label = ""
        while rest.strip():
            key, _, rest = rest.partition("=")
            key = {squeeze(known): known for known in keys}.get(squeeze(key), squeeze(key))
            check_choice(f"an option of scheme {text!r}", key, [*keys, "label"])
            if key == "label":
                label = rest.strip()
                break
            # Only a comma before the next key ends a value, so lists of points and paths may hold
            # commas.
            value, rest = [*re.split(r",(?=[^,=/\\]*=|\s*$)", rest, maxsplit=1), ""][:2]
            if key in options:
                raise ValueError(f"Scheme {text!r} sets {key} twice.")
            options[key] = _value(keys[key], value.strip(), f"{key} in {text!r}")
        for key in (p.name for p in parameters if p.default is p.empty and p.name not in options):
            example = {"file": "book.npy", "bits": 6}.get(key, 4)
            raise ValueError(f"Scheme {text!r} needs {key}, as in {name}:{key}={example}.")
        chosen = tuple(sorted(options.items()))
        return Scheme(family, chosen, text, label or _describe(family, chosen))

    def __str__(self) -> str:
        return self.text

    @property
    def family(self) -> str:
        """The name of its family."""
        return self.traits.name

    @property
    def identity(self) -> tuple[Any, ...]:
        """Its key in a stored run. A table is identified by its content, not its file name."""
        return (self.family, self.digest or self.options)

    @property
    def follows_panel(self) -> bool:
        """Whether `panel_rows` and `polarization` affect this scheme's precoders."""
        return self._has(self.traits.follows_panel)

    @property
    def is_equal_gain(self) -> bool:
        """Whether this scheme sends the same power on all ports."""
        return self._has(self.traits.is_equal_gain)

    @property
    def has_state(self) -> bool:
        """Whether this scheme's reports build on earlier ones."""
        return self.given.has_state if self.given else self._has(self.traits.has_state)

    @property
    def history(self) -> bool:
        """Whether this scheme is a codec that takes the past CSI-RS."""
        return isinstance(self.given, FeedbackCodec) and self.given.history

    def _has(self, trait: Trait) -> bool:
        return trait if isinstance(trait, bool) else bool(dict(self.options).get(trait))

    def label_without(self, hidden: tuple[str, ...]) -> str:
        """Return its label without these options, unless the user chose the label."""
        is_derived = self.label == _describe(self.traits, self.options)
        return _describe(self.traits, self.options, hidden) if is_derived else self.label

    def loaded(self, setting: Setting) -> "Scheme":
        """Return the scheme with its table read from its file, or its codec run on test inputs."""
        if isinstance(codec := self.given, FeedbackCodec):
            if codec.num_ant != (ports := setting.panel.ports):
                raise ValueError(f"num_ant must equal ports = {ports}, got {codec.num_ant}.")
            sizes = setting.history, setting.known.subcarriers, setting.rx, setting.band.number
            seen = Behaviour.of(codec, *sizes)
            identity = Identity(FeedbackCodec, repr(codec), seen.digest)
            return dataclasses.replace(self, digest=seen.digest, known_as=identity, behaviour=seen)
        if self.given is not None or "file" not in dict(self.options):
            return self
        table = self.traits.build(setting, **dict(self.options))
        assert isinstance(table, Codebook)
        return dataclasses.replace(self, digest=_digest(table), given=table)

    def confirm(self) -> None:
        """Raise if a codec's behaviour has changed since it was loaded."""
        if self.behaviour and isinstance(self.given, FeedbackCodec):
            self.behaviour.confirm(self.given)

    def feedback(self, setting: Setting) -> Feedback:
        """Build the scheme's encoder and decoder for `setting`."""
        if isinstance(self.given, FeedbackCodec):
            built = self.traits.build(setting, self.given)
        elif self.given is None and self.traits in (OWN_CODEBOOK, OWN_CODEC):
            raise ValueError(
                "Stored results hold no Codebook object, nor a codec. Put yours in schemes again."
            )
        else:
            built = self.given or self.traits.build(setting, **dict(self.options))
        return built if isinstance(built, Feedback) else CodebookFeedback(setting, built)


def _describe(
    family: Family, options: tuple[tuple[str, Any], ...], without: tuple[str, ...] = ()
) -> str:
    """Return a scheme's name in a legend."""
    values = dict(options)
    title = f"Panel {family.title}" if family.follows_panel in values else family.title
    if "file" in values:
        power = "" if values.get("normalize", True) else "normalize=False"
        words = [title, pathlib.PurePath(values["file"]).name, values.get("variable"), power]
        return " ".join(filter(None, words))
    return f"{title} {', '.join(f'{k}={v}' for k, v in options if k not in without)}".strip()


def relative_to(folder: pathlib.Path, text: str) -> str:
    """Return a scheme's text with its file's path, if it has one, resolved against `folder`."""
    file = dict(Scheme.parse(text).options).get("file") if "file" in text.lower() else None
    if file is None or file.startswith("~"):
        return text
    return re.sub(rf"(=\s*){re.escape(file)}", lambda m: m[1] + str(folder / file), text, count=1)


def _value(annotation: Any, text: str, name: str) -> Any:
    """Parse an option's value according to its parameter's annotation in `Family.build`."""
    kinds = (annotation, *get_args(annotation))
    if tuple[int, ...] in kinds:
        return Option(int, "", many=True).clean(name, re.findall(r"[^\s,;/()\[\]]+", text))
    return Option(next((x for x in (bool, float, str) if x in kinds), int), "").clean(name, text)


def _digest(codebook: Codebook) -> str:
    """Return a hash of the codewords. It is used to name a run's folder, so never change it."""
    words = (
        codebook.table
        if isinstance(codebook, TableCodebook)
        else sampled_codewords(codebook, 4096, "double")
    )
    fits = words.shape[1:] == (codebook.num_ant, codebook.rank)
    is_unnormalized = isinstance(codebook, TableCodebook) and not codebook.normalize
    if not fits or not (
        np.allclose(norms := np.linalg.norm(words, axis=-2), 1, atol=1e-3) or is_unnormalized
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
    # For these codebooks, one report's codewords do not reflect all options, so `repr` is hashed
    # too.
    hashes_repr = isinstance(codebook, CombiningCodebook | SumCodebook | TrackingCodebook)
    return digest_of(codebook, words, repr(codebook) * hashes_repr)
