"""The order of the ports in a user's channel array."""

import re

import numpy as np

from sionna_cp.channels.files.axes import describe, names_in
from sionna_cp.scenarios.scenario import Scenario

_PORT_AXES = ("polarization", "column", "row")


def port_permutation(scenario: Scenario, ports: int) -> np.ndarray:
    """Return, for each of Sionna's ports, its position in the file."""
    text = scenario.port_order
    if text is None:
        return np.arange(ports)
    if re.fullmatch(r"[\d\s,\[\]]+", text):
        positions = [int(number) for number in re.findall(r"\d+", text)]
        if sorted(positions) != list(range(ports)):
            raise ValueError(f"port_order must list each of 0 to {ports - 1} once, got {text!r}.")
        return np.array(positions)
    slowest_first = names_in("port_order", text, _PORT_AXES)[::-1]
    polarizations, rows = 2 if scenario.polarization == "dual" else 1, scenario.panel_rows
    sizes = {"polarization": polarizations, "column": ports // (polarizations * rows), "row": rows}
    if np.prod([sizes[name] for name in slowest_first]) != ports:
        raise ValueError(
            f"port_order must name the axes of a panel of {ports} ports, got {text!r} with "
            f"{describe(sizes)}. Check panel_rows and polarization."
        )
    stored = np.arange(ports).reshape([sizes[name] for name in slowest_first])
    return stored.transpose(
        [slowest_first.index(n) for n in _PORT_AXES if n in slowest_first]
    ).ravel()
