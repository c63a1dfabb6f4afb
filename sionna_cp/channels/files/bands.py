"""Files with one value for each resource block or subband, which holds on all its subcarriers."""

import math

import numpy as np

from sionna_cp.array_files.arrays import FileProblem
from sionna_cp.channels.files.axes import MAX_SUBCARRIERS
from sionna_cp.grid import BLOCK, Subbands, subband_sizes
from sionna_cp.scenarios.scenario import OPTIONS, Scenario


def spread(axis: str, count: int, scenario: Scenario) -> tuple[Scenario, np.ndarray]:
    """Return the scenario with the file's subbands, and which value each subcarrier has."""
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


def _subband_size(count: int, scenario: Scenario) -> int:
    """Return the smallest size that fits the options, among NR's own if there is one."""
    blocks, asked = scenario.resource_blocks, scenario.subband_rbs
    sizes: list[int] = [asked] if asked else list(OPTIONS["subband_rbs"].choices)
    fitting = [size for size in sizes if not blocks or math.ceil(blocks / size) == count]
    if not fitting:
        raise FileProblem(
            f"has {count} subbands, but resource_blocks = {blocks} does not make that many with "
            f"subband_rbs of {', '.join(map(str, sizes))}."
        )
    return next((n for n in fitting if n in subband_sizes(blocks or count * n)), fitting[0])
