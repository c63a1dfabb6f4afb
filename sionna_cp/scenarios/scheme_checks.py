"""Checks that the schemes fit their scenario and differ from each other."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

from sionna_cp.checks import check_int
from sionna_cp.grid import BLOCK
from sionna_cp.scenarios.link_config import Grid
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.schemes.families import OWN
from sionna_cp.schemes.feedback import Feedback, Setting
from sionna_cp.schemes.scheme import Scheme


def load_schemes(entries: Sequence[Any], setting: Setting) -> tuple[Scheme, ...]:
    """Parse and load the entries of `Scenario.schemes`, and refuse duplicates."""
    schemes: list[Scheme] = []
    for scheme in map(Scheme.of, entries):
        with _naming_scheme(scheme):
            scheme = scheme.loaded(setting)
        for twin in (other for other in schemes if other.identity == scheme.identity):
            again = "twice" if twin.text == scheme.text else f"twice, once as {twin.text!r}"
            raise ValueError(f"schemes must differ, got {scheme.text!r} {again}.")
        taken = [*(other.text for other in schemes), *(x for x in entries if isinstance(x, str))]
        if scheme.family == OWN and scheme.text in taken:
            name = f"{scheme.text} #{len(schemes) + 1}"
            scheme = dataclasses.replace(scheme, text=name, label=name)
        schemes.append(scheme)
    return tuple(schemes)


def build_schemes(
    schemes: Sequence[Scheme], settings: Sequence[Setting], grid: Grid, scenario: Scenario
) -> tuple[dict[Scheme, list[Feedback]], list[str]]:
    """Return each scheme's `Feedback` in each setting, and warnings. Raise if one does not fit."""
    feedbacks: dict[Scheme, list[Feedback]] = {}
    cautions = []
    for scheme in schemes:
        with _naming_scheme(scheme):
            for setting in settings:
                feedback = scheme.feedback(setting)
                _check_needs(scheme, feedback, scenario)
                found = [_check_subband_parts(feedback, grid, scenario), feedback.check()]
                found.append(_about_intervals(scheme, feedback, scenario))
                feedbacks.setdefault(scheme, []).append(feedback)
        cautions += found  # Only the warnings of the highest rank are kept.
    for family in dict.fromkeys(scheme.traits for scheme in schemes):
        if family.caution:
            options = [dict(scheme.options) for scheme in schemes if scheme.traits == family]
            cautions.append(family.caution(settings[0].panel, options))
    return feedbacks, list(dict.fromkeys(filter(None, cautions)))


def _check_needs(scheme: Scheme, feedback: Feedback, scenario: Scenario) -> None:
    if scenario.users > 1 and not feedback.has_unit_columns:
        raise ValueError(
            f"normalize = false is not supported with users = {scenario.users}, as zero forcing "
            "sets each beam's power anew."
        )
    if feedback.needs_subbands and not scenario.subband_rbs:
        fix = "Set subband_rbs and resource_blocks, for example to 4 and 52."
        if scenario.channel_file and (count := feedback.setting.band.subcarriers) > 1:
            fix = f"The file gives {count / BLOCK:g}. If that is enough, set subband_rbs."
        raise ValueError(
            f"{scheme.traits.title} has no wideband report, and needs 24 resource blocks or more "
            f"(TS 38.214, 5.2.1.4). {fix}"
        )
    if feedback.restart:
        if not scenario.report_period:
            raise ValueError(
                "Tracking builds on earlier reports. Set report_period, for example to 10."
            )
        name = "restart, an option of the scheme,"
        check_int(name, feedback.restart, 1, scenario.report_history, "report_history")


def _about_intervals(scheme: Scheme, feedback: Feedback, scenario: Scenario) -> str | None:
    """Return a warning if a scheme cannot make use of its intervals."""
    has, slots = f"{scheme.text} has {feedback.intervals} intervals", len(scenario.waits)
    if feedback.intervals > slots:
        return (
            f"{has}, but a report is used in only {slots} slot{'s' * (slots > 1)}. Set "
            f"report_ageing, and a report_period of {feedback.intervals} or more."
        )
    if feedback.intervals > 1 and not (feedback.predicted_instants or feedback.takes_history):
        return f"{has}, but without csi_prediction they all get the same CSI."
    return None


def _check_subband_parts(feedback: Feedback, grid: Grid, scenario: Scenario) -> str | None:
    """Raise or return a warning if the precoders within a subband do not align with the pilots."""
    parts, width = feedback.precoders_per_subband, grid.subbands.width
    sounded = math.ceil(width * scenario.known_density / BLOCK)
    if width % parts or sounded % parts:
        raise ValueError(
            f"precoders_per_subband must divide a subband's {width} subcarriers, and the {sounded} "
            f"of them where the receiver knows the channel, got {parts}. Change resource_blocks, "
            "subband_rbs or csi_rs_density."
        )
    precoded = grid.subbands.split(parts)
    if not grid.has_pilots or precoded.number == 1 or not precoded.width % BLOCK:
        return None
    if grid.estimator == "wiener":
        raise ValueError(
            "estimator = wiener filters whole resource blocks, but the precoder changes every "
            f"{precoded.width} subcarriers. Choose precoders_per_subband so that each precoder "
            "covers whole resource blocks."
        )
    return (
        "A precoder changes inside a resource block, where the channel estimate mixes the two. "
        "Choose precoders_per_subband so that each precoder covers whole resource blocks, or set "
        "perfect_csi."
    )


@contextlib.contextmanager
def _naming_scheme(scheme: Scheme) -> Iterator[None]:
    """Prefix any `ValueError` with the scheme's text."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Scheme {scheme.text!r}: {error}") from None
