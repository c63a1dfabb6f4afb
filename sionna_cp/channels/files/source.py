"""Channels from the user's files."""

import pathlib
from typing import NamedTuple

import numpy as np

from sionna_cp.array_files.arrays import FileProblem
from sionna_cp.array_files.opening import files_in, open_arrays
from sionna_cp.channels import panels
from sionna_cp.channels.files import axes, bands, plausibility
from sionna_cp.channels.files.draws import Draws
from sionna_cp.channels.files.order import Order
from sionna_cp.channels.files.ports import apply_file_panel, port_permutation
from sionna_cp.channels.files.reading import CONTENT, readings_of
from sionna_cp.channels.files.snapshots import Snapshots
from sionna_cp.channels.source import ChannelSource, Given
from sionna_cp.grid import BLOCK
from sionna_cp.scenarios.channel_config import ChannelShape
from sionna_cp.scenarios.scenario import Scenario


class _Part(NamedTuple):
    """A `Reading` without its array, which could keep a whole file in memory."""

    name: str
    sizes: dict[str, int]
    is_from_paths: bool
    caution: str | None
    layout: str | None
    sides: dict[str, int] | None


class FileSource(ChannelSource):
    """The draws of one or more files, normalised as a whole to unit mean power."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._draws = scenario, Draws()
        files, draws = files_in(scenario.channel_files, CONTENT), self._draws
        readings = self._read(files)
        first = readings[0]
        band = next((name for name in axes.BANDS if name in first.sizes), "subcarriers")
        try:
            draws.finish(scenario.drop_missing)
            rx, ports, _, count = draws.shape
            self._order = Order(draws.groups, scenario.users, scenario.seed)
            self.draws = self._order.draws
            scenario, self._of_subcarrier = bands.spread(band, count, scenario)
            cautions = self._plausibility_cautions(first, band)
            if self.draws < scenario.users:
                raise FileProblem(
                    f"must have a draw for each of users = {scenario.users}, got {self.draws}."
                )
        except FileProblem as error:
            raise ValueError(
                f"The channel file {' + '.join(scenario.channel_files)} {error}"
            ) from None
        self.scenario, self._port_order, self.panel_cautions = apply_file_panel(
            scenario, first.layout, ports, first.sides or {}
        )
        self._ports = port_permutation(self.scenario, self._port_order, ports)
        self.shape = ChannelShape(
            rx,
            ports,
            len(self._of_subcarrier),
            has_subbands=band == "subbands",
            varies_in_slot=self._snapshots.vary_in_slot,
            has_units=bool(
                first.is_from_paths or scenario.time_step_ms or scenario.frequency_step_khz
            ),
            orders_ports=bool(self._port_order),
        )

        self.identity = {
            "shape": [len(draws), *draws.shape[:3], self.shape.subcarriers],
            "ports": self._ports.tolist(),
            "sha256": draws.sha256,
        }
        if self._order.has_groups:
            self.identity["receivers"] = max(draws.receivers)
        cautions = [
            next((x.caution for x in readings if x.caution), None),
            *cautions,
            self._missing_caution(),
            self._order.caution or self._links_caution(readings),
            self._snapshots.caution(),
        ]
        self.cautions = tuple(filter(None, cautions))
        self.description = self._describe(files, readings, band)

    def _read(self, files: list[pathlib.Path]) -> list[_Part]:
        """Add the files to the draws, one at a time, and return how their arrays were read."""
        scenario, named = self._scenario, axes.named_axes(self._scenario)
        readings: list[_Part] = []
        for path in files:
            with open_arrays(path, scenario.channel_variable, CONTENT) as arrays:
                for reading in readings_of(arrays, named, scenario):
                    readings.append(_Part(reading.array.name, *reading[1:]))
                    if (reading.layout, reading.is_from_paths) != (
                        readings[0].layout,
                        readings[0].is_from_paths,
                    ):
                        raise FileProblem(
                            f"and {files[0]} must both hold responses, or one program's paths."
                        )
                    self._snapshots = Snapshots(scenario, reading.sizes.get("symbols", 1))
                    self._draws.add(reading.array, reading.sizes)
        return readings

    def _plausibility_cautions(self, reading: _Part, band: str) -> list[str | None]:
        """Run the plausibility checks on a sample of the draws, and return their warnings."""
        s, sample = self._scenario, plausibility.sample_of(self._draws)
        has_subcarriers = band == "subcarriers" and self._draws.shape[3] > 1
        if s.frequency_step_khz and (reading.is_from_paths or not has_subcarriers):
            raise FileProblem(
                f"has no axis of subcarriers for frequency_step_khz = {s.frequency_step_khz:g} to "
                "apply to. Paths, blocks and subbands need no step."
            )
        cautions = [None if s.time_step_ms else plausibility.wide_time_step(sample)]
        if reading.is_from_paths:  # The other checks apply only to stored frequency responses.
            return cautions
        first, step = sample[:, :, 0], bands.subcarriers_per_step(s)
        if sign := plausibility.sign_of_paths(first):
            if reading.layout == "deepmimo":
                raise FileProblem(plausibility.paths_message(sign))
            cautions.append(
                f"The channel file {plausibility.paths_message(sign, is_refused=False)}"
            )
        elif has_subcarriers and step < BLOCK:
            wide = None if s.frequency_step_khz else plausibility.wide_frequency_step(first)
            cautions.append(wide or plausibility.common_delay(first, step))
        return [*cautions, plausibility.offset(first, self._draws.power_db)]

    def _describe(self, files: list[pathlib.Path], readings: list[_Part], band: str) -> str:
        s, name, sizes = self.scenario, readings[0].name, readings[0].sizes
        assert self.shape is not None
        order = self._port_order or panels.SIONNAS_ORDER
        others = f"{len(files)} files" if len(files) > 1 else f"{len(readings)} links"
        sentences = {
            f"Read {name + ' in ' if name else ''}{files[0]} as {axes.describe(sizes)}.": True,
            f"It is the first of {others}.": len(readings) > 1,
            f"The set has {len(self._draws):,} draws.": True,
            f"Scaled from a mean power of {self._draws.power_db:.1f} dB to 0 dB.": True,
            "Each receiver counts as a draw.": sizes.get("receivers", 1) > 1,
            "A slot's users are receivers of one of the file's own draws.": self._order.has_groups,
            f"Transmitter {s.transmitter} serves; no other interferes.": sizes.get(
                "transmitters", 1
            )
            > 1,
            f"Each block's value holds on its {BLOCK} subcarriers.": band == "blocks",
            f"A subband is taken as subband_rbs = {s.subband_rbs} blocks.": band == "subbands",
            f"Its values are held on {self.shape.subcarriers} subcarriers.": s.frequency_step_khz,
            self._snapshots.describe(): True,
            panels.describe_panel(s, self.shape.ports, order): True,
        }
        return " ".join(text for text, applies in sentences.items() if text and applies)

    def _links_caution(self, readings: list[_Part]) -> str | None:
        users, first = self._scenario.users, readings[0]
        are_links = first.is_from_paths and first.layout == "quadriga" and len(readings) > 1
        if users == 1 or not are_links or len(self._draws) <= len(readings):
            return None
        return (
            "The snapshots of all links are pooled, so a user may be paired with itself. To keep "
            "users apart, save one array with the axes draws and receivers."
        )

    def _missing_caution(self) -> str | None:
        missing = self._draws.missing
        if not self._scenario.drop_missing:
            return missing and (
                f"In the channel file, {missing}. They count in every mean, and a draw without "
                "signal always fails, which floors the BLER. Set drop_missing to leave them out."
            )
        if not missing:
            return "drop_missing = True has no effect on a file from which nothing is missing."
        return f"In the channel file, {missing}. These were left out."

    def independent_draws(self, slots: int) -> float | None:
        return self._draws.independent * self._order.draws / len(self._draws)

    def draw(self, size: int, batch: int | None = None) -> Given:
        assert batch is not None
        draws = (self._draws[self._order[i]] for i in range(batch * size, (batch + 1) * size))
        rng = np.random.default_rng([self._scenario.seed, batch])
        wait = rng.choice(len(self._snapshots.used), size)
        timed = zip(draws, self._snapshots.used[wait], strict=True)
        h = np.stack([h[:, :, at][:, self._ports] for h, at in timed])
        return Given(h[..., self._of_subcarrier], wait.astype(np.int32))
