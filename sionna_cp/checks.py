"""Argument checks whose errors name the argument, the rule and the value."""

import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np


def check_int(name: str, value: Any, low: int, high: int | None = None, high_name: str = "") -> int:
    """Return `value` as an int in [low, high]. `high_name` names the upper limit in the error."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be an integer, got {value!r}.")
    number = int(value)
    if high is None and number < low:
        raise ValueError(f"{name} must be at least {low}, got {number}.")
    if high is not None and not low <= number <= high:
        limit = f"{high_name} = {high}" if high_name else high
        raise ValueError(f"{name} must be between {low} and {limit}, got {number}.")
    return number


def check_real(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {value!r}.")
    number = float(value)
    if not low <= number <= high:
        rule = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {rule}, got {number:g}.")
    return number


def check_flag(name: str, value: Any) -> bool:
    """Return `value` as a bool. Only Python's and NumPy's booleans are accepted."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    """Return `value` if it is one of `choices`."""
    if isinstance(value, bool) or value not in list(choices):
        listed = ", ".join(map(str, choices))
        hint = suggest(value, choices, cutoff=0.6) if isinstance(value, str) else ""
        raise ValueError(f"{name} must be one of {listed}, got {value!r}.{hint}")
    return value


def suggest(word: str, choices: Collection[Any], cutoff: float = 0.0) -> str:
    """Return a sentence that suggests the choice nearest to `word`, or an empty string."""
    names = [str(choice) for choice in choices]
    # A name without its unit, such as "speed", may be spelled more like another, such as "seed".
    completed = [name for name in names if name.startswith(f"{word}_")]
    nearest = difflib.get_close_matches(word, completed or names, 1, 0 if completed else cutoff)
    return f" Did you mean {nearest[0]}?" if nearest else ""
