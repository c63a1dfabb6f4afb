"""Describes each scenario option once, for Python, scenario files and the command line."""

import dataclasses
import inspect
import math
import os
import reprlib
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from sionna_cp.checks import check_choice, check_int, check_real

_Class = TypeVar("_Class", bound=type)


class Unset:
    """Marks a default that the user's channels may override. It otherwise acts as a plain value."""


class UnsetInt(Unset, int):
    pass


class UnsetStr(Unset, str):
    pass


@dataclasses.dataclass(frozen=True)
class Option:
    """The type, the allowed values and the rules of one option."""

    kind: type
    #: The description, in whole sentences. The docstring, `--help` and the manual all show it.
    help: str
    low: float = 0
    high: float = math.inf
    choices: tuple[Any, ...] = ()
    #: What the default None stands for.
    unset: str = "none"
    #: The heading of this option and those after it, in `--help` and the manual.
    section: str = ""
    #: Whether the option takes a list of values.
    many: bool = False
    #: Whether a list of one value is stored as that value alone.
    unwraps: bool = False
    #: Whether a stored run may be resumed with a different value.
    may_change: bool = False
    #: The types of Python objects that are accepted unchanged.
    objects: tuple[type, ...] = ()
    #: What a text option may be, as the error says if it is anything else.
    accepts: str = "text"
    #: Words that are accepted in place of a number.
    words: tuple[str, ...] = ()
    #: The condition under which the option may be set: the words that follow "applies only" in the
    #: error, and a predicate on the scenario.
    needs: tuple[str, Callable[[Any], Any]] | None = None
    #: The words that follow "has no effect" in the warning if no stage reads the option, or a
    #: function of the scenario that returns them. `{channel}` stands for the channel's name.
    idle: str | Callable[[Any], str] = ""
    #: Likely unit mistakes. Each is a limit, the unit that values below it were probably meant in,
    #: and the option's actual unit.
    slips: tuple[tuple[float, str, str], ...] = ()

    @property
    def values(self) -> str:
        """The allowed values, in words."""
        low, high = (f"{x:.10g}" for x in (self.low, self.high))
        numbers = f"{low} or more" if self.high == math.inf else f"{low} to {high}"
        plain = {bool: "true, false", str: "text"}.get(self.kind, numbers)
        text = ", or ".join([", ".join(map(str, self.choices)) or plain, *self.words])
        return f"one or a list: {text}" if self.many else text

    def default_text(self, default: Any) -> str:
        """Return the option's default, in words."""
        if default is None:
            return self.unset
        return f"{default:g}" if isinstance(default, float) else str(default).lower()

    def clean(self, name: str, value: Any) -> Any:
        """Return `value` in its canonical form, or raise `ValueError` if it is not allowed."""
        if isinstance(value, Unset):
            return value
        if not self.many:
            return self._clean_one(name, value)
        listed = isinstance(value, Iterable) and not isinstance(value, str | bytes | dict)
        values = tuple(self._clean_one(name, x) for x in (value if listed else [value]))
        if not values:
            raise ValueError(f"{name} must hold at least one value, got none.")
        return values[0] if self.unwraps and len(values) == 1 else values

    def _clean_one(self, name: str, value: Any) -> Any:
        if isinstance(value, self.objects):
            return value
        if self.kind is bool:
            flag = {"true": True, "false": False}.get(str(value).strip().lower())
            if flag is None:
                raise ValueError(f"{name} must be true or false, got {value!r}.")
            return flag
        if self.kind is str:
            value = os.fspath(value) if isinstance(value, os.PathLike) else value
            if not isinstance(value, str) and not self.choices:
                raise ValueError(f"{name} must be {self.accepts}, got {reprlib.repr(value)}.")
            return self._choose(name, str(value)) if self.choices else value
        number = _as_number(value)
        if isinstance(number, str) and self.words:
            if squeeze(number) in self.words:
                return squeeze(number)
            raise ValueError(
                f"{name} must be a number or {' or '.join(self.words)}, got {value!r}."
            )
        if self.many and isinstance(number, str) and "," in number:
            raise ValueError(
                f"{name} must be a finite number or a list of them, got {value!r}. On the command "
                "line, separate them with spaces."
            )
        self._refuse_smaller_unit(name, number)
        if self.kind is float:
            return check_real(name, number, self.low, self.high) + 0.0
        if isinstance(number, float | np.floating) and float(number).is_integer():
            number = int(number)
        if self.choices:
            return int(check_choice(name, number, self.choices))
        return check_int(name, number, int(self.low), int(min(self.high, 2**63 - 1)))

    def _choose(self, name: str, text: str) -> str:
        for choice in self.choices:
            if squeeze(choice) == squeeze(text):
                return str(choice)
        return str(check_choice(name, text, self.choices))

    def _refuse_smaller_unit(self, name: str, number: Any) -> None:
        """Raise if a frequency is so large that it was probably given in Hz or MHz."""
        unit = {"ghz": "GHz", "khz": "kHz"}.get(name.rpartition("_")[2])
        most = max(self.choices, default=self.high)
        if unit and isinstance(number, int | float) and max(most, 999) < number < 1e30:
            likely = "MHz" if unit == "GHz" and number < 1e6 else "Hz"
            raise ValueError(
                f"{name} must be in {unit}, got {number:g}, which looks like {likely}."
            )


def option(default: Any, kind: type, help: str, *limits: float, **details: Any) -> Any:
    """Declare a dataclass field that is an option."""
    described = Option(kind, help, *limits, **details)  # type: ignore[arg-type]
    return dataclasses.field(default=default, metadata={"option": described})


def documented(cls: _Class) -> _Class:
    """Replace `{options}` in a dataclass's docstring with the description of each option."""
    entries = []
    for field in dataclasses.fields(cls):
        described: Option = field.metadata["option"]
        text, kind = described.help, f"`{described.kind.__name__}`"
        if described.kind is not bool and described.values != "text":
            text += f" Values: {described.values}."
        default = described.default_text(field.default)
        default = default.title() if described.kind is bool else default
        body = textwrap.indent(textwrap.fill(text, 88, break_on_hyphens=False), "    ")
        entries.append(f"{field.name} : {kind}, (default: {default})\n{body}")
    cls.__doc__ = inspect.cleandoc(cls.__doc__ or "").replace("{options}", "\n".join(entries))
    return cls


def squeeze(name: str) -> str:
    """Normalise a name: convert it to lower case, and drop spaces, hyphens and underscores."""
    return "".join(name.lower().replace("-", " ").replace("_", " ").split())


def _as_number(value: Any) -> Any:
    if isinstance(value, str):
        for convert in (int, float):
            try:
                return convert(value)
            except ValueError:
                pass
    return value
