"""What the axes and the ports of a user's channel array mean."""

import re

import numpy as np

from sionna_cp.array_files import FileProblem, StoredArray
from sionna_cp.checks import check_choice
from sionna_cp.scenarios.options import squeeze
from sionna_cp.scenarios.scenario import MAX_PORTS, MAX_RX, Scenario

#: Sionna's seven axes.
AXES = ("draws", "receivers", "rx", "transmitters", "tx", "symbols", "subcarriers")
_USUAL = {
    2: ("draws", "tx"),
    3: ("draws", "rx", "tx"),
    4: ("draws", "subcarriers", "rx", "tx"),
    7: AXES,
}
_LIMITS = {"rx": MAX_RX, "tx": MAX_PORTS, "subcarriers": 4096}
_PORT_AXES = ("polarization", "column", "row")
_SYNONYMS = {
    "batch": "draws", "batchsize": "draws", "numrx": "receivers", "numrxant": "rx",
    "numtx": "transmitters", "numtxant": "tx", "ports": "tx", "numofdmsymbols": "symbols",
    "fftsize": "subcarriers", "polarisation": "polarization", "pol": "polarization",
}  # fmt: skip


def _names(option: str, text: str, choices: tuple[str, ...]) -> tuple[str, ...]:
    words = [squeeze(word) for word in re.findall(r"[^\s,;\[\]]+", text)]
    names = tuple(check_choice(f"each of {option}", _SYNONYMS.get(w, w), choices) for w in words)
    if len(set(names)) < len(names):
        raise ValueError(f"{option} must not repeat a name, got {text!r}.")
    return names


def named_axes(scenario: Scenario) -> tuple[str, ...] | None:
    """Return the axes that `channel_axes` names, if it is set."""
    if scenario.channel_axes is None:
        return None
    names = _names("channel_axes", scenario.channel_axes, AXES)
    if not {"draws", "tx"} <= set(names):
        raise ValueError(f"channel_axes must name draws and tx, got {scenario.channel_axes!r}.")
    return names


def axis_sizes(array: StoredArray, names: tuple[str, ...] | None) -> dict[str, int]:
    """Return the size of each of the array's axes, by name and in its order."""
    shape = array.shape
    if 0 in shape:
        raise FileProblem(f"holds an empty array, of shape {list(shape)}.")
    if names and array.from_matlab:
        shape += (1,) * (len(names) - len(shape))
    names = names or _USUAL.get(len(shape), ())
    if not names or len(names) != len(shape):
        usual = "; ".join(",".join(axes) for axes in _USUAL.values())
        raise FileProblem(
            f"holds an array of shape {list(shape)}. Name each of its {len(shape)} axes with "
            f"channel_axes, or store it as one of: {usual}."
        )
    sizes = dict(zip(names, shape, strict=True))
    for name, limit in {**_LIMITS, "transmitters": 1}.items():
        if sizes.get(name, 1) > limit or sizes["tx"] < 2:
            rule = "2 or more tx" if sizes["tx"] < 2 else f"at most {limit} {name}"
            raise FileProblem(
                f"must have {rule}, but reads as {describe(sizes)}. If the axes are in another "
                "order, name them with channel_axes."
            )
    return sizes


def describe(sizes: dict[str, int]) -> str:
    """Return sizes as text, such as `[300 draws, 2 rx, 8 tx]`."""
    return "[" + ", ".join(f"{size} {name}" for name, size in sizes.items()) + "]"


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
    slowest_first = _names("port_order", text, _PORT_AXES)[::-1]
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
