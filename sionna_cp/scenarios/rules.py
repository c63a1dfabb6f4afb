"""Applies each option's rules: errors for conflicts, and warnings for no effect or wrong units."""

from typing import Any

from sionna_cp.checks import check_int
from sionna_cp.scenarios.scenario import DEFAULTS, NEAR_FIELD, OPTIONS, Scenario
from sionna_cp.schemes.scheme import Scheme
from sionna_cp.transport import USABLE_MCS


class Watched(Scenario):
    """A scenario that records which options are read, in the set `taken`.

    The stages' configs are built from one, and a stage sees nothing but its config. An option that
    was never read therefore has no effect, and the user is warned. Reads from `plain` are not
    recorded.
    """

    plain: Scenario
    taken: set[str]

    def __init__(self, scenario: Scenario) -> None:
        vars(self).update(vars(scenario), plain=scenario, taken=set())  # Bypasses `frozen`.

    def __getattribute__(self, name: str) -> Any:
        if name in OPTIONS:
            self.taken.add(name)
        return super().__getattribute__(name)

    def only_if(self, acts: object) -> Scenario:
        """Return a view of the scenario that records reads only if `acts` is true."""
        return self if acts else self.plain


def check_options(s: Scenario, own_channels: bool) -> None:
    """Raise if an option lacks another that it needs, or conflicts with another."""
    if own_channels and s.channel:
        raise ValueError(
            "channel applies only without channel_file or a channel model, got "
            f"channel = {s.channel!r}."
        )
    for name, option in OPTIONS.items():
        value = getattr(s, name)
        if option.needs and value != DEFAULTS[name] and not option.needs[1](s):
            raise ValueError(f"{name} applies only {option.needs[0]}, got {name} = {value!r}.")
    if s.distance_m and (len(s.distance_m) != 2 or s.distance_m[0] > s.distance_m[1]):
        raise ValueError(
            "distance_m must be two numbers, the nearest distance and then the farthest, got "
            f"{list(s.distance_m)}."
        )
    if s.channel == NEAR_FIELD and s.panel_rows > 1:
        raise ValueError(f"near-field has one line of ports, got panel_rows = {s.panel_rows}.")
    if s.users > 1 and s.study == "gain" and not s.snr_db:
        raise ValueError(
            f"gain with users = {s.users} needs snr_db, on which the sum rate depends. With "
            "perfect_csi as well, the receivers still know their channels."
        )
    if s.mcs is not None:
        usable = USABLE_MCS[s.mcs_table]
        check_int(f"mcs in table {s.mcs_table}", s.mcs, usable[0], usable[-1])
    for entry in s.schemes or ():
        if isinstance(entry, str):
            Scheme.parse(entry)


def idle_options(asked: Scenario, resolved: Scenario, taken: frozenset[str]) -> list[str]:
    """Return a warning for each option that the user set but no stage read."""
    found = []
    for name, option in OPTIONS.items():
        value = getattr(asked, name)
        if option.idle and name not in taken and value != DEFAULTS[name]:
            why = option.idle(resolved) if callable(option.idle) else option.idle
            where = why.format(channel=resolved.channel or "your own channels")
            found.append(f"{name} = {value} has no effect {where}.")
    return found


def doubtful_units(scenario: Scenario) -> list[str]:
    """Return a warning for each value that is probably in the wrong unit. Integers are trusted."""
    found: dict[str, str] = {}
    for name, option in OPTIONS.items():
        value = getattr(scenario, name)
        for limit, likely, unit in option.slips:
            if value < limit and not value.is_integer():
                text = f"{name} = {value:g} looks like {likely}, but is read as {unit}."
                found.setdefault(name, text)
    return list(found.values())
