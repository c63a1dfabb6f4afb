"""Values that are in range, but far more likely in another unit."""

import math

from sionna_cp.scenarios.scenario import Scenario

#: Below the limit, an option's value is likely in the other unit.
_SLIPS = (
    ("delay_spread_ns", 1e-4, "seconds", "nanoseconds, so the channel is flat"),
    ("delay_spread_ns", 1, "microseconds", "nanoseconds, so the channel is all but flat"),
    ("horizontal_spacing", 0.2, "metres", "wavelengths"),
    ("vertical_spacing", 0.2, "metres", "wavelengths"),
    ("sector_deg", 2 * math.pi + 0.02, "radians", "degrees"),
)


def doubtful_units(scenario: Scenario) -> list[str]:
    """Return a warning for each. A whole number is taken as meant."""
    found: dict[str, str] = {}
    for name, limit, likely, unit in _SLIPS:
        value = getattr(scenario, name)
        if value < limit and not value.is_integer():
            found.setdefault(
                name, f"{name} = {value:g} looks like {likely}, but is read as {unit}."
            )
    return list(found.values())
