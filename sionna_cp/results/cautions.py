"""The warnings that follow from a result's counts."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import mean_interval, proportion_interval
from sionna_cp.scenarios.scenario import TARGET_BLER, Scenario

if TYPE_CHECKING:
    from sionna_cp.results.result import Result

_DOUBTFUL_SHARE = 0.25
# With more than these beyond the streams, `benchmarks/prediction.py` finds errors of about 1 dB.
_SPARE_ANTENNAS = 5
# Bits an element. The lowest MCS of either table sends at most 0.6.
_ABOVE_LOWEST_MCS = 0.75


class _Correction(NamedTuple):
    """A fault of an earlier release whose repair changed some scenarios' counts."""

    applies: Callable[["Result"], bool]
    fault: str


def _used_a_whole_slot_of_a_file(result: "Result") -> bool:
    symbols = (result.channels or {}).get("shape", [1] * 4)[3]
    return symbols > 1 and (result.scenario.study == "gain" or not result.scenario.estimates)


_CORRECTIONS = {
    "file timing": _Correction(
        _used_a_whole_slot_of_a_file,
        "took a whole slot of the channel file where other channels give one instant, which "
        "flatters feedback at speed",
    ),
    "prediction": _Correction(
        lambda result: result.scenario.study == "compare" and not result.scenario.decodes,
        "predicted errors without those of interpolation, and only up to an SINR of 20 or 25 dB",
    ),
}


def corrections(result: "Result") -> list[str]:
    """Return the names of the corrections that bear on a result's scenario."""
    return [name for name, correction in _CORRECTIONS.items() if correction.applies(result)]


def outdated(result: "Result") -> list[str]:
    """Return a warning for each correction that the counts lack."""
    return [
        f"These counts are from an earlier sionna_cp, which {_CORRECTIONS[name].fault}."
        for name in corrections(result)
        if name not in result.corrected
    ]


def certified_share(result: "Result", scheme: int) -> float | None:
    """Return the share of a scheme's choices that were proved to be the best, if it has any."""
    points = [point for point in result.points if point.scheme == scheme]
    choices = sum(point.slots for point in points) * result.num_subbands
    return (
        sum(p.certified for p in points) / choices
        if choices and result.feedback_bits[scheme]
        else None
    )


def inexact(result: "Result") -> dict[str, float]:
    """Map each scheme that asked for an exact search, and got none, to its certified share."""
    shares = {
        s.text: certified_share(result, i)
        for i, s in enumerate(result.schemes)
        if dict(s.options).get("exact")
    }
    return {text: share for text, share in shares.items() if share is not None and share < 1}


def percent(share: float) -> str:
    """Format a share that is below 1, so that it never reads as 100%."""
    return f"{min(share, 0.999):.1%}"


def shown_by_counts(result: "Result") -> list[str]:
    """Return the warnings that anyone could derive from the stored result."""
    found = [f"{warning} Run the scenario again." for warning in outdated(result)]
    found += [
        f"{text} is not exact: the search reached its limit of work, and certified only "
        f"{percent(share)} of its choices. Its gain is a lower limit on the codebook's."
        for text, share in inexact(result).items()
    ]
    found += _about_prediction(result)
    if result.channels and any(map(_rests_on_few_draws, result.points)):
        found.append(
            "A few strong draws make most of the gain, so its interval has no lower end. If the "
            "channels hold path losses, set normalize_draws."
        )
    slots, draws = max((p.slots for p in result.points), default=0), result.independent_draws
    if draws and slots > draws:
        found.append(
            f"The channels repeat: {slots:,} slots are worth {draws:,.0f} independent draws, and "
            "the intervals are as wide as for that many."
        )
    if mixed := [f"{name} ({v})" for name, v in result.versions.items() if ", " in str(v)]:
        found.append(
            f"Earlier slots or workers had other versions of {', '.join(mixed)}, so the counts "
            "may differ from those of one unbroken run on one machine."
        )
    return found


def _rests_on_few_draws(point: Counts) -> bool:
    low = mean_interval(point.gain, point.gain_squared, point.slots)[0]
    return point.slots >= 10 and point.gain > 0 and low is not None and low <= 0


def _has_many_spare_antennas(scenario: Scenario) -> bool:
    fewest_streams = 1 if scenario.link_adaptation else scenario.streams or 1
    predicts = scenario.study == "compare" and not scenario.decodes
    return predicts and scenario.estimates and (scenario.rx or 0) - fewest_streams > _SPARE_ANTENNAS


def _about_prediction(result: "Result") -> list[str]:
    def snrs(points: list[Counts]) -> str:
        low, high = (pick(point.snr_db or 0 for point in points) for pick in (min, max))
        return f"At {low:g} dB" if low == high else f"Between {low:g} and {high:g} dB"

    found = []
    if floors := [
        p for p in result.points if p.doubtful >= max(3, _DOUBTFUL_SHARE * p.block_errors)
    ]:
        found.append(
            f"{snrs(floors)}, many predicted errors would remain without noise, as when the "
            "channel changes faster than its pilots can follow. Such a floor is predicted too "
            "high, and SNRs may be off by more than 1 dB. Decode a fixed mcs to check."
        )
    if _has_many_spare_antennas(result.scenario):
        found.append(
            "On this many receive antennas with estimated channels, QAM at a low SNR is predicted "
            "to need up to 2 dB more than it does. Decode a fixed mcs to check."
        )
    if result.scenario.outer_loop:
        missed = [
            p
            for p in result.points
            if proportion_interval(p.block_errors, p.slots)[0] > 1.5 * TARGET_BLER
        ]
        if missed:
            found.append(
                f"{snrs(missed)}, the outer loop does not hold {TARGET_BLER:.0%} BLER, as too "
                "many slots fail even at the lowest MCS."
            )
    elif result.scenario.link_adaptation:
        missed = [
            p
            for p in result.points
            if p.sent_bits > _ABOVE_LOWEST_MCS * p.slots * result.data_elements
            and proportion_interval(p.block_errors, p.slots)[0] > 2 * TARGET_BLER
        ]
        if missed:
            found.append(
                f"{snrs(missed)}, link adaptation asks for too much, and a scheme's BLER is over "
                f"{2 * TARGET_BLER:.0%}. That can change the ranking. Set outer_loop."
            )
    return found
