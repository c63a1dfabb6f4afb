"""Channels from the user's files."""

import itertools
import math
import pathlib
from typing import NamedTuple

import numpy as np

from sionna_cp.array_files.arrays import FileProblem
from sionna_cp.array_files.opening import files_in, open_arrays
from sionna_cp.channels import panels
from sionna_cp.channels.files import axes, bands, plausibility
from sionna_cp.channels.files.draws import Draws
from sionna_cp.channels.files.ports import as_written, port_permutation
from sionna_cp.channels.files.reading import CONTENT, readings_of
from sionna_cp.channels.source import ChannelSource, Request
from sionna_cp.channels.timing import instants
from sionna_cp.grid import BLOCK, SYMBOLS
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.setup import ChannelShape

_MIXED_SLOTS = 64


class _Part(NamedTuple):
    """A `Reading` without its array, which may hold a whole file in memory."""

    name: str
    sizes: dict[str, int]
    is_traced: bool
    doubt: str | None
    layout: str | None


class FileSource(ChannelSource):
    """The draws of one or more files, scaled to unit mean power as a whole.

    Batches take draws from all over the set, because a point that stops early must not see only
    the start of a sorted one.
    """

    built_in = False

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._draws = scenario, Draws()
        files, draws = files_in(scenario.channel_files, CONTENT), self._draws
        readings = self._read(files)
        first = readings[0]
        band = next((name for name in axes.BANDS if name in first.sizes), "subcarriers")
        try:
            draws.finish(scenario.drop_missing)
            self.draws, (rx, ports, _, count) = len(draws), draws.shape
            scenario, self._of_subcarrier = bands.spread(band, count, scenario)
            doubts = self._doubts(first)
            if self.draws < scenario.users:
                raise FileProblem(
                    f"must have a draw for each of users = {scenario.users}, got {self.draws}."
                )
        except FileProblem as error:
            raise ValueError(
                f"The channel file {' + '.join(scenario.channel_files)} {error}"
            ) from None
        self.shape = ChannelShape(rx, ports, len(self._of_subcarrier), band == "subbands")
        self.scenario, self._order, self.panel_cautions = as_written(scenario, first.layout, ports)
        self._ports = port_permutation(self.scenario, self._order, ports)
        self._is_traced = first.is_traced
        # Steps of the golden ratio spread any run of slots evenly over the set.
        strides = itertools.count(max(1, round(0.618034 * self.draws)))
        self._stride = next(s for s in strides if math.gcd(s, self.draws) == 1)

        self.identity = {
            "shape": [self.draws, *draws.shape[:3], self.shape.subcarriers],
            "ports": self._ports.tolist(),
            "sha256": draws.sha256,
        }
        doubts = [
            next((x.doubt for x in readings if x.doubt), None),
            *doubts,
            self._about_missing(),
        ]
        self.cautions = tuple(filter(None, doubts))
        self.description = self._describe(files, readings, band)

    def _read(self, files: list[pathlib.Path]) -> list[_Part]:
        """Add the files to the draws, one at a time, and return how their arrays were read."""
        scenario, named = self._scenario, axes.named_axes(self._scenario)
        readings: list[_Part] = []
        for path in files:
            with open_arrays(path, scenario.channel_variable, CONTENT) as arrays:
                for reading in readings_of(arrays, named, scenario):
                    name, sizes = reading.array.name, reading.sizes
                    readings.append(
                        _Part(name, sizes, reading.is_traced, reading.doubt, reading.layout)
                    )
                    if (reading.layout, reading.is_traced) != (
                        readings[0].layout,
                        readings[0].is_traced,
                    ):
                        raise FileProblem(
                            f"and {files[0]} must both hold responses, or one program's paths."
                        )
                    self._symbols = reading.sizes.get("symbols", 1)
                    self.varies_in_slot = self._symbols > 1
                    self._timing = self._describe_timing(scenario)
                    self._draws.add(reading.array, reading.sizes)
        return readings

    def _doubts(self, reading: _Part) -> list[str | None]:
        if reading.is_traced:  # Paths are neither mistaken for subcarriers, nor stored offset.
            return []
        sample = plausibility.sample_of(self._draws)
        sign = plausibility.sign_of_paths(sample)
        if sign and reading.layout == "deepmimo":
            raise FileProblem(plausibility.about_paths(sign))
        return [
            sign and f"The channel file {plausibility.about_paths(sign, is_refused=False)}",
            plausibility.offset(sample, self._draws.power_db),
        ]

    def _describe(self, files: list[pathlib.Path], readings: list[_Part], band: str) -> str:
        s, name, sizes = self.scenario, readings[0].name, readings[0].sizes
        assert self.shape is not None
        others = f"{len(files)} files" if len(files) > 1 else f"{len(readings)} links"
        sentences = {
            f"Read {name + ' in ' if name else ''}{files[0]} as {axes.describe(sizes)}.": True,
            f"It is the first of {others}.": len(readings) > 1,
            f"The set has {self.draws:,} draws.": True,
            f"Scaled from a mean power of {self._draws.power_db:.1f} dB to 0 dB.": True,
            "Each receiver counts as a draw.": sizes.get("receivers", 1) > 1,
            f"Transmitter {s.transmitter} serves; no other interferes.": sizes.get(
                "transmitters", 1
            )
            > 1,
            f"Each block's value holds on its {BLOCK} subcarriers.": band == "blocks",
            f"A subband is taken as subband_rbs = {s.subband_rbs} blocks.": band == "subbands",
            self._timing: self.varies_in_slot,
            panels.describe_panel(s, self.shape.ports, self._order or panels.SIONNAS_ORDER): True,
        }
        return " ".join(text for text, applies in sentences.items() if applies)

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
        layout = {"panel_rows", "polarization"} if self._order else set()
        grid = {"resource_blocks", "subcarrier_spacing_khz"} if self._is_traced else set()
        return {"normalize_draws", "feedback_delay", *layout, *grid}

    def independent_draws(self, slots: int) -> float | None:
        return self._draws.independent

    def draw(self, request: Request) -> np.ndarray:
        """Every draw is used once before any is used again."""
        assert request.batch is not None
        symbols = self._symbols_at(request.symbols)
        places = range(request.batch * request.size, (request.batch + 1) * request.size)
        draws = (self._draws[self._draw_at(place)] for place in places)
        rng = np.random.default_rng([self._scenario.seed, request.batch])
        timed = zip(draws, rng.choice(symbols, request.size), strict=True)
        return np.stack([h[:, :, at][:, self._ports] for h, at in timed])[..., self._of_subcarrier]

    def _draw_at(self, place: int) -> int:
        count, users = len(self._draws), self._scenario.users
        if users > 1:
            # Even steps would keep a slot's users apart in a sorted set, which flatters zero
            # forcing. They mix only within runs, so that the last draws stay spare for training.
            lap, place = divmod(place, count // users * users)
            start = place - place % (_MIXED_SLOTS * users)
            size = min(_MIXED_SLOTS * users, count - start)
            rng = np.random.default_rng([self._scenario.seed, lap, start, count])
            place = start + int(rng.permutation(size)[place - start])
        return place * self._stride % count

    def _symbols_at(self, symbols: np.ndarray) -> np.ndarray:
        """Return the file's symbol at each instant. The file starts at the earliest."""
        stored, wanted = self._symbols, symbols - symbols.min()
        if stored > wanted.max():
            return wanted
        if (symbols // SYMBOLS).any():
            s = self._scenario
            reach = f"feedback_delay = {s.feedback_delay}"
            if s.report_period:
                reach += f" after {s.report_history} reports {s.report_period} slots apart"
            if s.harq > 1:
                reach += f" and harq_delay = {s.harq_delay} (with 0 the channel stays as it is)"
            raise FileProblem(
                f"must have {wanted.max() + 1} symbols a draw for {reach}, got {stored}."
            )
        return wanted * stored // SYMBOLS

    def _describe_timing(self, scenario: Scenario) -> str:
        wanted = instants(scenario, self)
        count = SYMBOLS if scenario.study == "compare" and self.varies_in_slot else 1
        data = self._symbols_at(wanted)[0, :count]
        if not self.varies_in_slot:
            return ""
        if len(data) > self._symbols:
            return f"Each symbol is held for its share of the slot's {SYMBOLS}."
        sent = f"symbols {data[0]} to {data[-1]}" if len(data) > 1 else f"symbol {data[0]}"
        period = scenario.report_period
        then = f" and every {SYMBOLS * period}th after it" if period else ""
        then += ", or up to a period later" * scenario.report_ageing
        again = f" Retransmissions follow, {SYMBOLS * scenario.harq_delay} symbols apart."
        text = f"The receiver measures symbol 0{then}, and the precoder is used on {sent}."
        return text + again * (scenario.harq > 1)
