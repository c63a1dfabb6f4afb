"""The options and values of a sweep, as Python, a scenario file or the command line gives them."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from sionna_cp.checks import suggest
from sionna_cp.options import squeeze
from sionna_cp.scenarios.scenario import DEFAULTS, OPTIONS

_KEYS = {squeeze(name): name for name in OPTIONS} | {"scheme": "schemes"}
_NOT_SWEPT = ("study", "title", "out", "scheduler")
_MOST_POINTS = 10_000


def option_named(key: str) -> str:
    """Return the option that a key names, whatever its letter case, hyphens and underscores."""
    if squeeze(str(key)) not in _KEYS:
        raise ValueError(f"unknown key {key!r}.{suggest(str(key).lower(), OPTIONS)}")
    return _KEYS[squeeze(key)]


def swept_values(name: str, values: Any) -> list[Any]:
    """Return the distinct, checked values of one swept option. "default" stands for None."""
    if name in _NOT_SWEPT:
        raise ValueError(f"{name} cannot be swept, as a sweep has a single {name}.")
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise ValueError(f"The values of {name} in a sweep must be a list, got {values!r}.")
    found: list[Any] = []
    for value in values:
        is_default = value is None or (isinstance(value, str) and squeeze(value) == "default")
        value = DEFAULTS[name] if is_default else OPTIONS[name].clean(name, value)
        found += [] if value in found else [value]
    if not found:
        raise ValueError(f"A sweep needs at least one value of {name}, got none.")
    return found


def points_of(over: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return every combination of the swept values. The last option changes fastest."""
    if not isinstance(over, Mapping) or not over:
        raise ValueError(
            f'over must map options to their values, as in {{"speed_kmh": [3, 30]}}, got {over!r}.'
        )
    values: dict[str, list[Any]] = {}
    for key in over:
        try:
            name = option_named(key)
        except ValueError as error:
            raise ValueError(f"The sweep has an {error}") from None
        if name in values:
            raise ValueError(f"{name} is swept twice.")
        values[name] = swept_values(name, over[key])
    combinations = list(itertools.islice(itertools.product(*values.values()), _MOST_POINTS + 1))
    if len(combinations) > _MOST_POINTS:
        raise ValueError(f"A sweep may have at most {_MOST_POINTS:,} combinations of values.")
    return [dict(zip(values, each, strict=True)) for each in combinations]
