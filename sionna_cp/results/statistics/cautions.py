"""The warnings that follow from a result's counts."""

import math

import scipy.special

from sionna_cp.results.corrections import outdated
from sionna_cp.results.counts import Counts
from sionna_cp.results.record import Record
from sionna_cp.results.statistics.intervals import mean_interval, to_db
from sionna_cp.results.statistics.rows import bler_interval
from sionna_cp.scenarios.scenario import TARGET_BLER, Scenario

_DOUBTFUL_SHARE = 0.25
# A conjugate that gains this much more (1.5 dB) is taken for a mistake.
_CONJUGATE_RATIO = 1.41
# With more than these beyond the streams, `benchmarks/prediction.py` finds errors of about 1 dB.
_SPARE_ANTENNAS = 5
# Bits an element. The lowest MCS of either table sends at most 0.6.
_ABOVE_LOWEST_MCS = 0.75


def certified_share(record: Record, scheme: int) -> float | None:
    """Return the share of a scheme's choices that were proved to be the best, if it has any."""
    points = [point for point in record.points if point.scheme == scheme]
    choices = sum(point.slots for point in points) * record.num_subbands * record.scenario.users
    has_any = choices and record.is_searched(scheme)
    return sum(p.certified for p in points) / choices if has_any else None


def inexact(record: Record) -> dict[str, float]:
    """Map each scheme that asked for an exact search, and got none, to its certified share."""
    shares = {
        s.text: certified_share(record, i)
        for i, s in enumerate(record.schemes)
        if dict(s.options).get("exact")
    }
    return {text: share for text, share in shares.items() if share is not None and share < 1}


def percent(share: float) -> str:
    """Format a share that is below 1, so that it never reads as 100%."""
    return f"{min(share, 0.999):.1%}"


def warnings_of(record: Record) -> list[str]:
    """Return the run's own notes, and the warnings that anyone could derive from its counts."""
    found = [*record.notes, *(f"{fault} Run the scenario again." for fault in outdated(record))]
    found += [
        f"{text} is not exact: the search reached its limit of work, and certified only "
        f"{percent(share)} of its choices. Its gain is a lower limit on the codebook's."
        for text, share in inexact(record).items()
    ]
    found += _about_conjugates(record) + _about_prediction(record)
    if record.channels and any(map(_rests_on_few_draws, record.points)):
        found.append(
            "A few strong draws make most of the gain, so its interval has no lower end. If the "
            "channels hold path losses, set normalize_draws."
        )
    slots, draws = max((p.slots for p in record.points), default=0), record.independent_draws
    if draws and slots > draws:
        found.append(
            f"The channels repeat: {slots:,} slots are worth {draws:,.0f} independent draws, and "
            "the intervals are as wide as for that many."
        )
    if mixed := [f"{name} ({v})" for name, v in record.versions.items() if ", " in str(v)]:
        found.append(
            f"Earlier slots or workers had other versions of {', '.join(mixed)}, so the counts "
            "may differ from those of one unbroken run on one machine."
        )
    return found


def _about_conjugates(record: Record) -> list[str]:
    found = []
    for i, scheme in enumerate(record.schemes):
        probed = [point for point in record.points if point.scheme == i and point.probed]
        if not probed:
            continue
        point = max(probed, key=lambda point: point.snr_db or 0)
        draws = min(point.probed, record.independent_draws or math.inf) * record.scenario.users
        # By chance, two sums of this many exponential gains differ as Fisher's F says.
        by_chance = scipy.special.fdtri(2 * draws, 2 * draws, 0.999)
        if point.conjugated_gain > max(by_chance, _CONJUGATE_RATIO) * point.probed_gain:
            lead = to_db(point.conjugated_gain / max(point.probed_gain, 1e-30))
            found.append(
                f"{scheme.text} would gain {lead:.1f} dB more with its precoders conjugated. The "
                "link sends H w, so the best w for a row h is conj(h). Look for a missing "
                "conjugate in the scheme, or for a channel file that holds eigenvectors."
            )
    return found


def _rests_on_few_draws(point: Counts) -> bool:
    low = mean_interval(point.gain, point.gain_squared, point.slots)[0]
    return point.slots >= 10 and point.gain > 0 and low is not None and low <= 0


def _has_many_spare_antennas(scenario: Scenario) -> bool:
    fewest_streams = 1 if scenario.link_adaptation else scenario.streams or 1
    spare = (scenario.rx or 0) - fewest_streams
    return scenario.predicts and scenario.estimates and spare > _SPARE_ANTENNAS


def _about_prediction(record: Record) -> list[str]:
    def snrs(points: list[Counts]) -> str:
        low, high = (pick(point.snr_db or 0 for point in points) for pick in (min, max))
        return f"At {low:g} dB" if low == high else f"Between {low:g} and {high:g} dB"

    found = []
    if floors := [
        p for p in record.points if p.doubtful >= max(3, _DOUBTFUL_SHARE * p.block_errors)
    ]:
        found.append(
            f"{snrs(floors)}, many predicted errors would remain without noise, as when the "
            "channel changes faster than its pilots can follow. Such a floor is predicted too "
            "high, and SNRs may be off by more than 1 dB. Decode a fixed mcs to check."
        )
    if _has_many_spare_antennas(record.scenario):
        found.append(
            "On this many receive antennas with estimated channels, QAM at a low SNR is predicted "
            "to need up to 2 dB more than it does. Decode a fixed mcs to check."
        )

    def missing(most: float) -> list[Counts]:
        return [p for p in record.points if bler_interval(record, p)[0] > most]

    if record.scenario.outer_loop and (missed := missing(1.5 * TARGET_BLER)):
        found.append(
            f"{snrs(missed)}, the outer loop does not hold {TARGET_BLER:.0%} BLER, as too "
            "many slots fail even at the lowest MCS."
        )
    margins = [p.margin_shifts for p in record.points if p.slots and p.backoff_db is not None]
    if None in margins and not outdated(record):
        found.append(
            "These intervals leave out the error of the outer loop's margins, which an earlier "
            "sionna_cp did not keep, and may be several times too narrow. Run the scenario again "
            "in the same folder to add it."
        )
    lowest = _ABOVE_LOWEST_MCS * record.data_elements
    missed = [p for p in missing(2 * TARGET_BLER) if p.sent_bits > lowest * p.slots]
    if record.scenario.link_adaptation and not record.scenario.outer_loop and missed:
        found.append(
            f"{snrs(missed)}, link adaptation asks for too much, and a scheme's BLER is over "
            f"{2 * TARGET_BLER:.0%}. That can change the ranking. Set outer_loop."
        )
    return found
