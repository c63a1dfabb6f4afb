"""Identifies the axes of the user's channel array, and checks that their sizes are plausible."""

import math
import re

import numpy as np

from sionna_cp.array_files.arrays import FileProblem, StoredArray
from sionna_cp.checks import check_choice
from sionna_cp.grid import BLOCK, SYMBOLS
from sionna_cp.options import squeeze
from sionna_cp.scenarios.scenario import MAX_PORTS, MAX_RX, Scenario

#: Sionna's seven axes.
AXES = ("draws", "receivers", "rx", "transmitters", "tx", "symbols", "subcarriers")
#: The possible names of the frequency axis, which is the last of those.
BANDS = ("subcarriers", "blocks", "subbands")
#: The axes that may replace tx, in Sionna's port order with the slowest first.
PANEL_AXES = ("polarization", "column", "row")
#: The names of one axis that holds the antennas of both ends, with the slower index first.
MERGED_AXES = ("tx*rx", "rx*tx")
_RAY_TRACED = ("draws", *AXES[2:])
_DEFAULT_AXES = (
    ("draws", "tx"),
    ("draws", "rx", "tx"),
    ("draws", "subcarriers", "rx", "tx"),
    _RAY_TRACED,
    AXES,
)
#: For each program, its axes and the minimum number of them that an array has.
_LAYOUTS = {
    "deepmimo": (("draws", "rx", "tx", "subcarriers", "symbols"), 4),
    "matlab": (("subcarriers", "symbols", "rx", "tx", "draws"), 4),
    "quadriga": (("rx", "tx", "subcarriers", "draws"), 3),
    "sionna": (AXES, 7),
    "sionna-rt": (_RAY_TRACED, 6),
}
MAX_SUBCARRIERS = 4096
_LIMITS = {"rx": MAX_RX, "tx": MAX_PORTS, "subcarriers": MAX_SUBCARRIERS}
_SYNONYMS = {
    "batch": "draws", "batchsize": "draws", "numrx": "receivers", "numrxant": "rx",
    "numtx": "transmitters", "numtxant": "tx", "ports": "tx", "numofdmsymbols": "symbols",
    "fftsize": "subcarriers", "polarisation": "polarization", "pol": "polarization",
    "users": "draws", "snapshots": "draws", "frames": "draws", "time": "symbols",
    "resourceblocks": "blocks", "rbs": "blocks", "prbs": "blocks", "columns": "column",
    "rows": "row", "polarizations": "polarization", "polarisations": "polarization",
}  # fmt: skip


def names_in(option: str, text: str, choices: tuple[str, ...]) -> tuple[str, ...]:
    """Parse an option that lists axes, and return their canonical names."""
    written = re.findall(r"[^\s,;\[\]]+", re.sub(r"\s*\*\s*", "*", text))
    words = [squeeze(word) for word in written]
    meant = ["*".join(_SYNONYMS.get(part, part) for part in word.split("*")) for word in words]
    if meant.count("draws") > 1 and "users" in words:  # Each draw then has several users.
        meant[words.index("users")] = "receivers"
    names = tuple(check_choice(f"each of {option}", name, choices) for name in meant)
    if len(set(names)) < len(names):
        raise ValueError(f"{option} must not repeat a name, got {text!r}.")
    return names


def named_axes(scenario: Scenario) -> tuple[str, ...]:
    """Return the axes that `channel_axes` names, if it is set."""
    if scenario.channel_axes is None:
        return ()
    choices = (*AXES, *BANDS[1:], *PANEL_AXES, *MERGED_AXES, "complex")
    names = names_in("channel_axes", scenario.channel_axes, choices)
    antennas = [part for name in names for part in name.split("*")]
    if antennas.count("tx") + any(name in PANEL_AXES for name in names) != 1:
        raise ValueError(
            "channel_axes must name tx once: by itself, in tx*rx or rx*tx, or as some of column, "
            f"row and polarization, got {scenario.channel_axes!r}."
        )
    if antennas.count("rx") > 1:
        raise ValueError(f"channel_axes must name rx only once, got {scenario.channel_axes!r}.")
    if len(set(names) & set(BANDS)) > 1:
        raise ValueError(
            f"channel_axes must name only one of {', '.join(BANDS)}, got {scenario.channel_axes!r}."
        )
    return names


def axis_sizes(array: StoredArray, named: tuple[str, ...], layout: str | None) -> dict[str, int]:
    """Return the size of each of the array's axes, by name and in its order."""
    shape = array.shape
    if 0 in shape:
        raise FileProblem(f"holds an empty array, of shape {list(shape)}.")
    if named or layout:
        sizes = _match_axes(array, *(_LAYOUTS[layout] if layout else (named, len(named))))
    else:
        sizes = next(
            (dict(zip(x, shape, strict=True)) for x in _DEFAULT_AXES if len(x) == len(shape)), None
        )
    if sizes is None:
        if layout:
            usual = f", as those of {layout} are {','.join(_LAYOUTS[layout][0])}"
        else:
            usual = (
                f", or store it as one of: {'; '.join(','.join(axes) for axes in _DEFAULT_AXES)}"
            )
        raise FileProblem(
            f"holds an array of shape {list(shape)}. Name each of its {len(shape)} axes with "
            f"channel_axes{usual}.{_layout_hint(array, 1)}"
        )
    if rule := _violated_limit(sizes):
        raise FileProblem(
            f"must have {rule}, but reads as {describe(sizes)}. If the axes are in another "
            f"order, name them with channel_axes.{_layout_hint(array, 2)}"
        )
    return sizes


def with_plain_antennas(
    array: StoredArray, named: tuple[str, ...], rx: int | None
) -> tuple[StoredArray, tuple[str, ...], dict[str, int]]:
    """Rearrange merged or split antenna axes into two last axes, rx and tx.

    Returns the array, the names of its axes, and the sizes of the `PANEL_AXES` if it had any. An
    array that already has a tx axis is returned unchanged.
    """
    if "tx" in named:
        return array, named, {}
    stored = _match_axes(array, named, len(named))
    if stored is None:
        raise FileProblem(
            f"holds an array of shape {list(array.shape)}. Name each of its {len(array.shape)} "
            "axes with channel_axes."
        )
    sizes: dict[str, int] = {}
    for name, size in stored.items():
        if name not in MERGED_AXES:
            sizes[name] = size
        elif rx and not size % rx:
            sizes |= {part: rx if part == "rx" else size // rx for part in name.split("*")}
        else:
            raise FileProblem(
                f"reads as {describe(stored)}, so the option rx must give the receive antennas "
                f"among those {size}, got {rx}."
            )
    panel = {name: sizes.get(name, 1) for name in PANEL_AXES} if "tx" not in sizes else {}
    if panel.get("polarization", 1) > 2:
        raise FileProblem(f"must have 1 or 2 polarisations, but reads as {describe(stored)}.")
    antennas = [name for name in ("rx", "tx", *PANEL_AXES) if name in sizes]
    others = [name for name in sizes if name not in antennas]
    order = [list(sizes).index(name) for name in others + antennas]
    ends = sizes.get("rx", 1), math.prod(panel.values()) if panel else sizes["tx"]

    def read(part: tuple[slice, ...]) -> np.ndarray:
        wanted = dict(zip(others, part, strict=False))
        where = tuple(wanted.get(name, slice(None)) for name in stored)
        lengths = [len(range(size)[wanted.get(name, slice(None))]) for name, size in sizes.items()]
        values = array.read(where[: len(array.shape)]).reshape(lengths).transpose(order)
        return values.reshape(*values.shape[: len(others)], *ends)[..., part[-2], part[-1]]

    shape = (*(sizes[name] for name in others), *ends)
    return StoredArray(array.name, shape, array.kind, read), (*others, "rx", "tx"), panel


def default_axes_caution(array: StoredArray, sizes: dict[str, int]) -> str | None:
    """Return a warning if the axes that were assumed by default give implausible sizes."""
    oddities, symbols = _oddities(sizes), sizes.get("symbols", 1)
    if (
        sizes.get("subcarriers") == 1
        and symbols > 1
        and (symbols % SYMBOLS > 1 or array.name == "a")
    ):
        hint = " If these are path gains, save their delays beside them as tau."
    elif len(sizes) == 2 and sizes["draws"] <= 64 and sizes["draws"] < sizes["tx"] > 16:
        hint = " If the ports come first, set channel_axes to tx,subcarriers or tx,draws."
    elif not (hint := _layout_hint(array, oddities)) and oddities < 2:
        return None
    return (
        f"The channel file was read as {describe(sizes)}, which is unusual.{hint} To confirm or "
        "change the axes, set channel_axes or channel_layout."
    )


def implausibility(array: StoredArray, named: tuple[str, ...], transmitter: int | None) -> float:
    """Count the implausible sizes under the `named` axes, or else under the default ones.

    The result is infinite if the array cannot be read that way at all.
    """
    try:
        sizes = axis_sizes(array, named, None)
    except FileProblem:
        return math.inf
    if sizes.get("transmitters", 1) > 1 and transmitter is None:
        return math.inf
    return _oddities(sizes) + (sizes.get("draws", 1) < sizes["tx"])


def _match_axes(array: StoredArray, names: tuple[str, ...], least: int) -> dict[str, int] | None:
    """Return the sizes by name, if the array's axes can be the first `least` or more of `names`."""
    shape = array.shape
    if array.cells:
        least += "draws" not in names[:least]
        names = ("draws", *(name for name in names if name != "draws"))
    if array.from_matlab:
        shape += (1,) * (least - len(shape))
    return dict(zip(names, shape, strict=False)) if least <= len(shape) <= len(names) else None


def _violated_limit(sizes: dict[str, int]) -> str | None:
    over = (
        f"at most {limit} {name}" for name, limit in _LIMITS.items() if sizes.get(name, 1) > limit
    )
    return "2 or more tx" if sizes["tx"] < 2 else next(over, None)


def _oddities(sizes: dict[str, int]) -> int:
    """Count the sizes that are unusual for their axis."""
    rx, tx, symbols, subcarriers = (
        sizes.get(name, 1) for name in ("rx", "tx", "symbols", "subcarriers")
    )
    odd_band = 1 < subcarriers < BLOCK or subcarriers == SYMBOLS
    return sum([rx > 4, rx > tx, tx > 32, odd_band, symbols % SYMBOLS > 1])


def _layout_hint(array: StoredArray, oddities: int) -> str:
    """Return a hint that names the most plausible layout, if it has fewer `oddities` than this."""
    whole = array._replace(from_matlab=False)
    readings = {name: _match_axes(whole, *layout) for name, layout in _LAYOUTS.items()}
    fitting = [
        (_oddities(x), name, describe(x))
        for name, x in readings.items()
        if x and not _violated_limit(x)
    ]
    count, name, text = min(fitting, default=(oddities, "", ""))
    return (
        f" It looks like channel_layout = {name}, which gives {text}." if count < oddities else ""
    )


def describe(sizes: dict[str, int]) -> str:
    """Return sizes as text, such as `[300 draws, 2 rx, 8 tx]`."""
    return "[" + ", ".join(f"{size} {name}" for name, size in sizes.items()) + "]"
