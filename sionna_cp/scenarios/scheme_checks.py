"""Whether the schemes fit their scenario, and each other."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.nr.etype2 import EType2Codebook
from sionna_cp.codebooks.table import TableCodebook
from sionna_cp.grid import BLOCK
from sionna_cp.scenarios.families import Panel
from sionna_cp.scenarios.schemes import OWN, Scheme
from sionna_cp.scenarios.setup import Setup


def load_schemes(
    entries: Sequence[Any], panel: Panel, known: tuple[int, int]
) -> tuple[Scheme, ...]:
    """Parse `Scenario.schemes`, and return each as `Scheme.loaded` does."""
    schemes: list[Scheme] = []
    for scheme in map(Scheme.of, entries):
        with _blaming(scheme):
            scheme = scheme.loaded(panel, known)
        for twin in (other for other in schemes if other.identity == scheme.identity):
            again = "twice" if twin.text == scheme.text else f"twice, once as {twin.text!r}"
            raise ValueError(f"schemes must differ, got {scheme.text!r} {again}.")
        taken = [*(other.text for other in schemes), *(x for x in entries if isinstance(x, str))]
        if scheme.family == OWN and scheme.text in taken:
            name = f"{scheme.text} #{len(schemes) + 1}"
            scheme = dataclasses.replace(scheme, text=name, label=name)
        schemes.append(scheme)
    return tuple(schemes)


def check_schemes(setup: Setup) -> None:
    """Refuse a scheme that cannot run at one of the ranks."""
    ports = setup.panel.ports
    for scheme in setup.schemes:
        with _blaming(scheme):
            if scheme.codec and scheme.codec.rank != setup.streams:
                raise ValueError(
                    f"rank must equal streams = {setup.streams}, got {scheme.codec.rank}. "
                    "Set streams, which under link_adaptation is the highest rank."
                )
            for rank in setup.ranks:
                codebook = scheme.codebook(setup.panel, rank)
                if codebook is None:
                    continue
                if codebook.num_ant != ports:
                    raise ValueError(f"num_ant must equal ports = {ports}, got {codebook.num_ant}.")
                _check_needs(codebook, setup, rank)
                setup.search(scheme, codebook, rank)


def _check_needs(codebook: Codebook, setup: Setup, rank: int) -> None:
    scenario = setup.scenario
    if scenario.link_adaptation and codebook.rank not in (1, rank):
        raise ValueError(
            f"link_adaptation tries every rank, but the codebook has only rank {codebook.rank}. "
            "Give one of rank 1, or a fixed mcs and streams."
        )
    if scenario.users > 1 and isinstance(codebook, TableCodebook) and not codebook.normalize:
        raise ValueError(
            f"normalize = false is not supported with users = {scenario.users}, as zero forcing "
            "sets each beam's power anew."
        )
    if isinstance(codebook, EType2Codebook) and not scenario.subband_rbs:
        fix = "Set subband_rbs and resource_blocks, as in 4 and 52."
        if scenario.channel_file and setup.subcarriers > 1:
            fix = (
                f"The file gives {setup.subcarriers / BLOCK:g}. If that is enough, set subband_rbs."
            )
        raise ValueError(
            "eType-II has no wideband report, and needs 24 resource blocks or more (TS 38.214, "
            f"5.2.1.4). {fix}"
        )
    parts, width = codebook.precoders_per_subband, setup.subbands.width
    sounded = math.ceil(width * scenario.known_density / BLOCK)
    if width % parts or sounded % parts:
        raise ValueError(
            f"precoders_per_subband must divide a subband's {width} subcarriers, and the {sounded} "
            f"of them where the receiver knows the channel, got {parts}. Change resource_blocks, "
            "subband_rbs or csi_rs_density."
        )
    precoded = setup.subbands.split(parts)
    filters = scenario.study == "compare" and scenario.estimates and scenario.estimator == "wiener"
    if filters and precoded.number > 1 and precoded.width % BLOCK:
        raise ValueError(
            "estimator = wiener filters whole resource blocks, but the precoder changes every "
            f"{precoded.width} subcarriers. Let precoders_per_subband cut whole blocks."
        )
    if codebook.has_state and codebook.restart:
        if not scenario.report_period:
            raise ValueError("Tracking builds on earlier reports. Set report_period, as in 10.")
        name = "restart, an option of the scheme,"
        check_int(name, codebook.restart, 1, scenario.report_history, "report_history")


@contextlib.contextmanager
def _blaming(scheme: Scheme) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Scheme {scheme.text!r}: {error}") from None
