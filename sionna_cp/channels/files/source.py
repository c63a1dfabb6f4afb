"""Channels from the user's file."""

import itertools
import math
import pathlib

import numpy as np

from sionna_cp.array_files.arrays import FileProblem
from sionna_cp.array_files.opening import open_arrays
from sionna_cp.channels.files import axes
from sionna_cp.channels.files.draws import Draws
from sionna_cp.channels.files.ports import port_permutation
from sionna_cp.channels.files.reading import CONTENT, reading_of
from sionna_cp.channels.source import ChannelSource, Request
from sionna_cp.channels.timing import instants
from sionna_cp.grid import SYMBOLS
from sionna_cp.scenarios.families import Panel
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.setup import ChannelShape


class FileSource(ChannelSource):
    """The draws of a file, scaled to unit mean power as a whole.

    Batches take draws from all over it, because a point that stops early must not see only the
    start of a sorted file.
    """

    built_in = False

    def __init__(self, scenario: Scenario) -> None:
        path, named = pathlib.Path(str(scenario.channel_file)), axes.named_axes(scenario)
        self._scenario = scenario
        with open_arrays(path, scenario.channel_variable, CONTENT) as arrays:
            array, sizes, self._is_traced, doubt = reading_of(arrays, named, scenario)
            self._symbols = sizes.get("symbols", 1)
            self.varies_in_slot = self._symbols > 1
            timing = self._describe_timing(scenario)
            self._draws = draws = Draws(array, sizes, scenario.drop_missing)
        self.draws, (rx, ports, _, subcarriers) = len(draws), draws.shape
        self.shape = ChannelShape(rx, ports, subcarriers)
        self._ports = port_permutation(scenario, ports)
        # Steps of the golden ratio spread any run of slots evenly over the file.
        strides = itertools.count(max(1, round(0.618034 * self.draws)))
        self._stride = next(s for s in strides if math.gcd(s, self.draws) == 1)

        self.identity = {
            "shape": [self.draws, *draws.shape],
            "ports": self._ports.tolist(),
            "sha256": draws.sha256,
        }
        self.cautions = tuple(filter(None, (doubt, self._about_missing())))
        receivers = " Each receiver counts as a draw." if sizes.get("receivers", 1) > 1 else ""
        self.description = (
            f"Read {array.name + ' in ' if array.name else ''}{path} as {axes.describe(sizes)}. "
            f"Scaled from a mean power of {draws.power_db:.1f} dB to 0 dB.{receivers}{timing} "
            f"Assumed panel: {Panel.of(ports, scenario.panel_rows, scenario.polarization)}, with "
            f"ports by {scenario.port_order or 'row,column,polarization'}; panel_rows, "
            "polarization and port_order change it."
        )

    def _about_missing(self) -> str | None:
        missing = self._draws.missing
        if not self._scenario.drop_missing:
            return missing and (
                f"In the channel file, {missing}. They count in every mean, and a draw without "
                "signal always fails, which floors the BLER. Set drop_missing to leave them out."
            )
        if not missing:
            return "drop_missing = True has no effect on a file from which nothing is missing."
        return f"In the channel file, {missing}. These were left out."

    def reads(self) -> set[str]:
        layout = {"panel_rows", "polarization"} if self._scenario.port_order is not None else set()
        grid = {"resource_blocks", "subcarrier_spacing_khz"} if self._is_traced else set()
        return {"normalize_draws", "feedback_delay", *layout, *grid}

    def independent_draws(self, slots: int) -> float | None:
        return self._draws.independent

    def draw(self, request: Request) -> np.ndarray:
        """Every draw is used once before any is used again."""
        assert request.batch is not None
        symbols = self._symbols_at(request.symbols)
        slots = range(request.batch * request.size, (request.batch + 1) * request.size)
        draws = (self._draws[slot * self._stride % len(self._draws)] for slot in slots)
        return np.stack([h[:, :, symbols][:, self._ports] for h in draws])

    def _symbols_at(self, symbols: np.ndarray) -> np.ndarray:
        """Return the file's symbol at each instant. The file starts at the earliest."""
        stored, wanted = self._symbols, symbols - symbols.min()
        if stored > wanted.max():
            return wanted
        if symbols.min() < 0:
            s = self._scenario
            reach = f"feedback_delay = {s.feedback_delay}"
            if s.report_period:
                reach += f" after {s.report_history} reports {s.report_period} slots apart"
            raise FileProblem(
                f"must have {wanted.max() + 1} symbols a draw for {reach}, got {stored}."
            )
        return wanted * stored // SYMBOLS

    def _describe_timing(self, scenario: Scenario) -> str:
        wanted = instants(scenario, self)
        data = self._symbols_at(wanted)[wanted >= 0]
        if not self.varies_in_slot:
            return ""
        if len(data) > self._symbols:
            return f" Each symbol is held for its share of the slot's {SYMBOLS}."
        sent = f"symbols {data[0]} to {data[-1]}" if len(data) > 1 else f"symbol {data[0]}"
        period = scenario.report_period
        then = f" and every {SYMBOLS * period}th after it" if period else ""
        return f" The receiver measures symbol 0{then}, and the precoder is used on {sent}."
