"""Maps a file's frequency axis to subcarriers, holding each value over its share of the band."""

import math

import numpy as np

from sionna_cp.array_files.arrays import FileProblem
from sionna_cp.channels.files.axes import MAX_SUBCARRIERS
from sionna_cp.grid import BLOCK, Subbands, subband_sizes
from sionna_cp.scenarios.scenario import OPTIONS, Scenario


def spread(axis: str, count: int, scenario: Scenario) -> tuple[Scenario, np.ndarray]:
    """Return the scenario with the file's subband size, and each subcarrier's index in the file."""
    if scenario.frequency_step_khz and axis == "subcarriers" and count > 1:
        return scenario, _stepped(count, scenario)
    width, blocks = {"subcarriers": 1, "blocks": BLOCK}.get(axis), None
    if width is None:
        size, blocks = _subband_size(count, scenario), scenario.resource_blocks
        scenario, width = scenario.replace(subband_rbs=size), BLOCK * size
    subcarriers = BLOCK * blocks if blocks else count * width
    if subcarriers > MAX_SUBCARRIERS:
        raise FileProblem(
            f"must span at most {MAX_SUBCARRIERS} subcarriers, got {count} {axis} of {width}."
        )
    return scenario, Subbands(subcarriers, width).of_subcarrier


def subcarriers_per_step(scenario: Scenario) -> float:
    """Return the file's frequency step in units of the link's subcarrier spacing."""
    return (scenario.frequency_step_khz or 0) / scenario.subcarrier_spacing_khz or 1.0


def _stepped(count: int, scenario: Scenario) -> np.ndarray:
    """Return the index of the file's nearest value for each subcarrier.

    If the step is a resource block or more, all subcarriers of a block share one value. A jump
    inside a block would degrade the channel estimate in a way that a real channel does not.
    """
    step = subcarriers_per_step(scenario)
    unit = BLOCK if step >= BLOCK else 1
    units = max(1, round(count * step / unit))
    if units * unit > MAX_SUBCARRIERS:
        raise FileProblem(
            f"must span at most {MAX_SUBCARRIERS} subcarriers, but {count} steps of "
            f"{scenario.frequency_step_khz:g} kHz make {units * unit} at subcarrier_spacing_khz = "
            f"{scenario.subcarrier_spacing_khz}. Raise that, or keep a part of the band."
        )
    nearest = ((np.arange(units) + 0.5) * unit / step).astype(int)
    return np.repeat(np.minimum(nearest, count - 1), unit)


def _subband_size(count: int, scenario: Scenario) -> int:
    """Return the smallest subband size that fits the options, preferring those that NR allows."""
    blocks, asked = scenario.resource_blocks, scenario.subband_rbs
    sizes: list[int] = [asked] if asked else list(OPTIONS["subband_rbs"].choices)
    fitting = [size for size in sizes if not blocks or math.ceil(blocks / size) == count]
    if not fitting:
        raise FileProblem(
            f"has {count} subbands, but resource_blocks = {blocks} does not make that many with "
            f"subband_rbs of {', '.join(map(str, sizes))}."
        )
    return next((n for n in fitting if n in subband_sizes(blocks or count * n)), fitting[0])
