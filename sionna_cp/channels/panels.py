"""The antenna panel of the user's own channels, from their file or model and from the options."""

from typing import Any

import numpy as np

from sionna_cp.options import Unset
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.schemes.feedback import Panel
from sionna_cp.schemes.scheme import Scheme

SIONNAS_ORDER = "row,column,polarization"


def with_panel(
    scenario: Scenario, detected: dict[str, Any], origin: str
) -> tuple[Scenario, tuple[str, ...]]:
    """Return the scenario with the panel options that were `detected` in `origin`, and warnings.

    An option that the user has set takes precedence, with a warning if it differs.
    """
    adopted, cautions = {}, []
    schemes = (Scheme.of(x) for x in scenario.schemes or () if isinstance(x, str | Scheme))
    dual_polarized = next(
        (scheme for scheme in schemes if scheme.traits.needs_two_polarizations), None
    )
    for name, value in detected.items():
        requested = getattr(scenario, name)
        if requested == value:
            continue
        if not isinstance(requested, Unset):
            cautions.append(
                f"{name} = {requested} is used, although {origin} has {name} = {value}."
            )
        elif name == "polarization" and dual_polarized:
            cautions.append(
                f"{origin.capitalize()} has one polarisation, but {dual_polarized.text} needs two, "
                "so all schemes treat the two halves of the columns as the two polarisations. That "
                "is a weak baseline. For a fair one, use dft:oversampling=4 in its place. The "
                "option polarization overrides the panel."
            )
        else:
            adopted[name] = value
    return scenario.replace(**adopted), tuple(cautions)


def describe_panel(scenario: Scenario, ports: int, order: str) -> str:
    """Return the sentence that says which panel is assumed, and how to change it."""
    return (
        f"Assumed panel: {Panel.of(ports, scenario.panel_rows, scenario.polarization)}, with ports "
        f"by {order}; panel_rows, polarization and port_order change it."
    )


def as_one_panel(array: Any) -> tuple[dict[str, Any], np.ndarray]:
    """Treat all panels of a Sionna `PanelArray` as one panel.

    Returns that panel's options, and for each of its ports the antenna's index in `array`.
    """
    sides = array.num_cols, array.num_rows, -1, array.num_cols_per_panel, array.num_rows_per_panel
    indices = np.arange(int(array.num_ant)).reshape([int(side) for side in sides])
    rows = indices.shape[1] * indices.shape[4]
    detected = {"panel_rows": rows, "polarization": array.polarization}
    return detected, indices.transpose(2, 0, 3, 1, 4).ravel()
