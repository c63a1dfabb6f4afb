"""The order of the antenna ports in the user's channel array."""

import re

import numpy as np

from sionna_cp.channels.files.axes import PANEL_AXES, describe, names_in
from sionna_cp.channels.panels import with_panel
from sionna_cp.options import Unset
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.schemes.feedback import Panel

#: The port order, fastest axis first, of the layouts that differ from Sionna's.
_ORDERS: dict[str | None, str] = {
    "quadriga": "polarization,row,column",
    "deepmimo": "column,row,polarization",
}


def apply_file_panel(
    scenario: Scenario, layout: str | None, ports: int, sides: dict[str, int]
) -> tuple[Scenario, str | None, tuple[str, ...]]:
    """Apply the file's own panel and port order.

    Returns the scenario with that panel, the port order (None for Sionna's), and warnings. `sides`
    has the sizes of the `PANEL_AXES`, if the file has such axes.
    """
    order = scenario.port_order
    cautions: tuple[str, ...] = ()
    if sides:
        if order:
            raise ValueError(
                f"port_order must be unset where channel_axes gives it, got {order!r}."
            )
        kind = "dual" if sides["polarization"] == 2 else "single"
        detected = {"panel_rows": sides["row"], "polarization": kind}
        scenario, cautions = with_panel(scenario, detected, "the channel file")
    if layout == "deepmimo" and "pol" not in (order or "").lower():
        scenario, cautions = with_panel(scenario, {"polarization": "single"}, "the deepmimo layout")
        is_halved = isinstance(scenario.polarization, Unset)
        if is_halved and order is None and scenario.panel_rows > 1:
            scenario = scenario.replace(port_order="column,polarization,row")
    panel = Panel.of(ports, scenario.panel_rows, scenario.polarization)
    is_whole = not ports % (panel.rows * panel.polarizations)
    return scenario, scenario.port_order or (_ORDERS.get(layout) if is_whole else None), cautions


def port_permutation(scenario: Scenario, text: str | None, ports: int) -> np.ndarray:
    """Return the stored index of each of Sionna's ports, for the port order `text`."""
    if text is None:
        return np.arange(ports)
    if re.fullmatch(r"[\d\s,\[\]]+", text):
        positions = [int(number) for number in re.findall(r"\d+", text)]
        if sorted(positions) != list(range(ports)):
            raise ValueError(f"port_order must list each of 0 to {ports - 1} once, got {text!r}.")
        return np.array(positions)
    slowest_first = names_in("port_order", text, PANEL_AXES)[::-1]
    polarizations, rows = 2 if scenario.polarization == "dual" else 1, scenario.panel_rows
    sizes = {"polarization": polarizations, "column": ports // (polarizations * rows), "row": rows}
    if np.prod([sizes[name] for name in slowest_first]) != ports:
        raise ValueError(
            f"port_order must name the axes of a panel of {ports} ports, got {text!r} with "
            f"{describe(sizes)}. Check panel_rows and polarization."
        )
    stored = np.arange(ports).reshape([sizes[name] for name in slowest_first])
    return stored.transpose(
        [slowest_first.index(n) for n in PANEL_AXES if n in slowest_first]
    ).ravel()
