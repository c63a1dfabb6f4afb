"""Draws training channels that are separate from those on which a run is evaluated."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from sionna_cp.backend.randomness import seeded
from sionna_cp.channels import repeats
from sionna_cp.channels.catalog import open_source
from sionna_cp.channels.model import ModelSource
from sionna_cp.channels.slots import SlotDrawer
from sionna_cp.channels.source import ChannelSource, Given
from sionna_cp.checks import check_flag, check_int, check_real
from sionna_cp.environment import require_sionna
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.setup import Setup
from sionna_cp.studies.supply import Supply

# This lies beyond the batch numbers that seed any run, its trials and its channel model.
_FIRST_BATCH = 1 << 40
_SPLIT = "Split the data yourself, and run on the part that you do not train on."


def sample_channels(
    scenario: Scenario,
    draws: int,
    *,
    snr_db: float | None = None,
    channel_model: Any = None,
    history: bool = False,
) -> np.ndarray:
    """Draw training channels from a scenario, separate from those that :func:`run` evaluates on.

    The channels are scaled as in a run, and lie on the subcarriers that a :class:`FeedbackCodec`
    gets there. If the receiver estimates the channel, these are the subcarriers of the channel
    state information reference signal (CSI-RS), by default one in each resource block. Otherwise
    they are all subcarriers, or a single one for a flat channel in a wideband ``gain`` study.
    The same arguments give the same channels.

    Parameters
    ----------
    scenario : :class:`Scenario`
        The channel, the antennas, the bandwidth and the seed. Its schemes are ignored. With a
        ``channel_file``, set its ``slots`` low enough that a run leaves ``draws`` channels unused.
    draws : `int`
        The number of channel realisations.
    snr_db : `None` (default) | `float`
        Returns the receiver's estimates of the same channels at this SNR in dB, from -60 to 60.
        The scenario must then estimate the channel. With ``csi_prediction`` and no ``history``,
        they are the predictions that a codec gets. `None` returns the true channels at the CSI-RS.
    channel_model : `None` (default) | :class:`~sionna.phy.channel.ChannelModel`
        A Sionna channel model to draw the channels from. It must use Sionna's random generator,
        and the scenario must set neither ``channel`` nor ``channel_file``.
    history : `bool`, (default `False`)
        Adds a time axis after the draws, with the scenario's ``csi_rs_history`` CSI-RS, oldest
        first. To train a predictor, ask for a longer history, and take its end as the future.

    Returns
    -------
    h : [draws, num_subcarriers, num_rx_ant, num_tx_ant], `np.complex64`
        The channels or their estimates, as a NumPy array.

    Examples
    --------
    >>> sample_channels(Scenario(study="gain", channel="rayleigh", snr_db=[10]), 5).shape
    (5, 6, 2, 8)
    """
    if not isinstance(scenario, Scenario):
        raise ValueError(f"scenario must be a Scenario (see load_scenario), got {scenario!r}.")
    draws, history = check_int("draws", draws, 1), check_flag("history", history)
    no = None if snr_db is None else 10 ** (-check_real("snr_db", snr_db, -60, 60) / 10)
    if no and not scenario.estimates:
        raise ValueError(
            f"snr_db = {snr_db} needs a scenario that estimates channels: one without perfect_csi, "
            "and in gain with an snr_db of its own."
        )
    require_sionna()
    from sionna_cp.link.measure import Request, Sounding
    from sionna_cp.link.sharing import shared

    # With prediction, the channels are drawn at all CSI-RS of the history.
    prediction = "wiener" if history else scenario.csi_prediction
    scenario = scenario.replace(schemes=["mrt"], csi_prediction=prediction)
    source, setup = open_source(scenario, channel_model)
    for caution in (*source.cautions, *setup.cautions):
        warnings.warn(caution, stacklevel=2)
    stages, sounded = setup.stages, list(setup.stages.measure.sounded)
    drawer, draw = shared(SlotDrawer, stages.channel)
    tables = drawer.tables(setup.values.motion)
    request = Request(int(prediction != "none" and not history), history)
    future = stages.channel.timing.future(setup.values.motion, request.predicted)
    instants = list(stages.measure.history[0][0 if history else -1 :])
    antennas = stages.channel.rx, stages.channel.ports
    found = np.empty((draws, len(instants), len(sounded), *antennas), np.complex64)
    for i, given in enumerate(_unused_batches(setup, source, draws)):
        with seeded(scenario.seed, _FIRST_BATCH + i):
            measured, _, key, _ = draw(stages.draws, tables if given is None else given)[0]
        if no:
            measure = shared(Sounding, stages.measure)[1]
            h = np.asarray(measure(measured, key, np.array(no, "f"), request, future))[:, :, :, 0]
        else:
            h = np.asarray(measured)[:, 0, :, 0][:, :, :, instants][..., sounded]
        part = found[i * stages.draws :][: stages.draws]
        part[:] = h[: len(part)].transpose(0, 3, 4, 1, 2)
    return found if history else found[:, 0]


def _unused_batches(setup: Setup, source: ChannelSource, draws: int) -> Iterator[Given | None]:
    """Yield enough batches for `draws` unused channels, each as `Supply.channels` returns it."""
    supply, count = Supply(setup, source), math.ceil(draws / setup.stages.draws)
    if source.draws:
        counted = setup.stopping.slot_limit(supply.slots)
        if len(indices := supply.unused_indices(counted)) < draws:
            raise ValueError(
                f"draws must be at most the {len(indices):,} of the file's {source.draws:,} that "
                f"a run of {counted:,} slots leaves unused, got {draws:,}. Set fewer slots."
            )
        if supply.has_copies:
            raise ValueError(f"The channel file holds copies, which a run may count. {_SPLIT}")
        yield from map(supply.at, np.resize(indices[:draws], (count, setup.stages.draws)))
        return
    if isinstance(source, ModelSource) and not source.follows_the_seed():
        raise ValueError(f"channel_model has a state or a generator of its own. {_SPLIT}")
    seen = np.empty(0, np.uint64)
    for given in map(supply.channels, range(_FIRST_BATCH, _FIRST_BATCH + count)):
        if given is not None:
            seen = np.append(seen, repeats.hashes(given.h))
        yield given
    if len(seen) and repeats.independent_draws(seen) < len(seen):
        raise ValueError(f"channel_model repeats its draws, which a run may count. {_SPLIT}")
