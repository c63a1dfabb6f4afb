"""One description of each scenario option serves Python, scenario files and the command line."""

import dataclasses
import math
import os
import reprlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sionna_cp.checks import check_choice, check_int, check_real


class Unset:
    """Marks a default that the user's channels may replace. In all else it is the plain value."""


class UnsetInt(Unset, int):
    pass


class UnsetStr(Unset, str):
    pass


@dataclasses.dataclass(frozen=True)
class Option:
    """An option's values, and all its rules."""

    kind: type
    help: str
    low: float = 0
    high: float = math.inf
    choices: tuple[Any, ...] = ()
    many: bool = False
    #: Whether it takes `many` values, but holds a single one as itself.
    unwraps: bool = False
    #: Whether a stored run may go on under another value.
    may_change: bool = False
    #: Python objects that it takes as they are.
    objects: tuple[type, ...] = ()
    #: Words that it takes in place of a number.
    words: tuple[str, ...] = ()
    #: Where it may be set: the words that follow "applies only", and a test of the scenario.
    needs: tuple[str, Callable[[Any], Any]] | None = None
    #: The words that follow "has no effect" if no stage takes it, or a function of the scenario
    #: that gives them. `{channel}` stands for the channel's name.
    idle: str | Callable[[Any], str] = ""
    #: Likely slips of the unit: a limit, the unit that smaller values look like, and the true one.
    slips: tuple[tuple[float, str, str], ...] = ()

    def clean(self, name: str, value: Any) -> Any:
        """Return `value` in its one canonical form, or raise."""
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
                other = f" or a {self.objects[0].__name__} object" if self.objects else ""
                raise ValueError(f"{name} must be text{other}, got {reprlib.repr(value)}.")
            return self._choose(name, str(value)) if self.choices else value
        number = _as_number(value)
        if isinstance(number, str) and self.words:
            if squeeze(number) in self.words:
                return squeeze(number)
            raise ValueError(
                f"{name} must be a number or {' or '.join(self.words)}, got {value!r}."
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


def squeeze(name: str) -> str:
    """Drop what people vary in a name: letter case, spaces, hyphens and underscores."""
    return "".join(name.lower().replace("-", " ").replace("_", " ").split())


def _as_number(value: Any) -> Any:
    if isinstance(value, str):
        for convert in (int, float):
            try:
                return convert(value)
            except ValueError:
                pass
    return value
