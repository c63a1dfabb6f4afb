"""Opens the channel source that a scenario asks for."""

from typing import Any

from sionna_cp.channels.files.source import FileSource
from sionna_cp.channels.model import ModelSource
from sionna_cp.channels.source import ChannelSource
from sionna_cp.scenarios.resolving import resolve
from sionna_cp.scenarios.rules import check_options
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.setup import Setup


def open_source(scenario: Scenario, channel_model: Any = None) -> tuple[ChannelSource, Setup]:
    """Return a scenario's channel source, and the scenario resolved for that source's sizes."""
    source: ChannelSource
    if channel_model is None and scenario.channel_file is None:
        return ChannelSource(), resolve(scenario)
    check_options(scenario, own_channels=True)
    if channel_model is None:
        source = FileSource(scenario)
    elif scenario.channel_file is None:
        source = ModelSource(channel_model, scenario)
    else:
        raise ValueError(
            f"Give channel_model or channel_file, not both; got {scenario.channel_file!r}."
        )
    try:
        setup = resolve(source.scenario, source.shape)
    except ValueError as error:  # The cause may be a misread file, so say how it was read.
        read = source.scenario.panel_rows, source.scenario.polarization
        is_changed = read != (scenario.panel_rows, scenario.polarization)
        hints = [*source.cautions, *[source.description] * is_changed]
        raise ValueError(" ".join([str(error), *hints])) from None
    if any(scheme.follows_panel for scheme in setup.schemes):
        source.cautions += source.panel_cautions
    return source, setup
