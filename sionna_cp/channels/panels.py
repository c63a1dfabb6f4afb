"""The panel of the user's own channels: what their writer shows of it, and what options say."""

from typing import Any

import numpy as np

from sionna_cp.options import Unset
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.schemes.feedback import Panel
from sionna_cp.schemes.scheme import Scheme

SIONNAS_ORDER = "row,column,polarization"


def with_panel(
    scenario: Scenario, shown: dict[str, Any], origin: str
) -> tuple[Scenario, tuple[str, ...]]:
    """Fill in the options that `origin` shows, unless they are set. Warn where the two differ."""
    taken, cautions = {}, []
    schemes = (Scheme.of(x) for x in scenario.schemes or () if isinstance(x, str | Scheme))
    pairing = next((scheme for scheme in schemes if scheme.traits.needs_two_polarizations), None)
    for name, value in shown.items():
        asked = getattr(scenario, name)
        if asked == value:
            continue
        if not isinstance(asked, Unset):
            cautions.append(f"{name} = {asked} is used, although {origin} has {name} = {value}.")
        elif name == "polarization" and pairing:
            cautions.append(
                f"{origin.capitalize()} has one polarisation, but {pairing.text} needs two, so all "
                "schemes take the two halves of the columns for them. That is a weak baseline. For "
                "a fair one, use dft:oversampling=4 in its place; polarization sets the panel."
            )
        else:
            taken[name] = value
    return scenario.replace(**taken), tuple(cautions)


def describe_panel(scenario: Scenario, ports: int, order: str) -> str:
    """Return the sentence that says which panel is assumed, and how to change it."""
    return (
        f"Assumed panel: {Panel.of(ports, scenario.panel_rows, scenario.polarization)}, with ports "
        f"by {order}; panel_rows, polarization and port_order change it."
    )


def as_one_panel(array: Any) -> tuple[dict[str, Any], np.ndarray]:
    """Return the options for all panels of a `PanelArray` as one, and each port's place in it."""
    sides = array.num_cols, array.num_rows, -1, array.num_cols_per_panel, array.num_rows_per_panel
    places = np.arange(int(array.num_ant)).reshape([int(side) for side in sides])
    rows = places.shape[1] * places.shape[4]
    shown = {"panel_rows": rows, "polarization": array.polarization}
    return shown, places.transpose(2, 0, 3, 1, 4).ravel()
