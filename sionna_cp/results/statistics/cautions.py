"""The warnings that are derived from a result's counts."""

import math

import scipy.special

from sionna_cp.results.corrections import outdated
from sionna_cp.results.counts import Counts
from sionna_cp.results.record import Record
from sionna_cp.results.statistics.intervals import mean_interval, to_db
from sionna_cp.results.statistics.rows import bler_interval
from sionna_cp.scenarios.scenario import TARGET_BLER, Scenario

# A warning is given if this share of the predicted errors would remain without noise.
_DOUBTFUL_SHARE = 0.25
# If the conjugated precoders have this much more gain (1.5 dB), a conjugate is probably missing.
_CONJUGATE_RATIO = 1.41
# If the receive antennas exceed the streams by more than this, `benchmarks/prediction.py` finds
# prediction errors of about 1 dB.
_SPARE_ANTENNAS = 5
# This is in bits per resource element. The lowest MCS of either table sends at most 0.6.
_ABOVE_LOWEST_MCS = 0.75


def certified_share(record: Record, scheme: int) -> float | None:
    """Return the share of a scheme's choices that were proved to be the best.

    It is None if the scheme searches no codebook, or has no slots yet.
    """
    points = [point for point in record.points if point.scheme == scheme]
    choices = sum(point.slots for point in points) * record.num_subbands * record.scenario.users
    has_any = choices and record.is_searched(scheme)
    return sum(p.certified for p in points) / choices if has_any else None


def inexact(record: Record) -> dict[str, float]:
    """Map each scheme whose exact search left some choices uncertified to its certified share."""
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
    """Return the warnings that the run stored, and those that follow from its counts."""
    found = [*record.notes, *(f"{fault} Run the scenario again." for fault in outdated(record))]
    found += [
        f"{text} is not exact: the search reached its work limit, and certified only "
        f"{percent(share)} of its choices. Its gain is a lower bound on the codebook's."
        for text, share in inexact(record).items()
    ]
    found += _about_conjugates(record) + _about_prediction(record)
    if record.channels and any(map(_is_dominated_by_few_draws, record.points)):
        found.append(
            "A few strong draws dominate the mean gain, so its interval has no lower end. If the "
            "channels include path loss, set normalize_draws."
        )
    slots, draws = max((p.slots for p in record.points), default=0), record.independent_draws
    if draws and slots > draws:
        found.append(
            f"The channels repeat: {slots:,} slots are worth {draws:,.0f} independent draws, and "
            "the confidence intervals use that effective sample size."
        )
    if mixed := [f"{name} ({v})" for name, v in record.versions.items() if ", " in str(v)]:
        found.append(
            f"Earlier slots or workers had other versions of {', '.join(mixed)}, so the counts "
            "may differ from those of one uninterrupted run on one machine."
        )
    return found


def _about_conjugates(record: Record) -> list[str]:
    """Warn about each of the user's schemes that would do clearly better if conjugated."""
    found = []
    for i, scheme in enumerate(record.schemes):
        probed = [point for point in record.points if point.scheme == i and point.probed]
        if not probed:
            continue
        point = max(probed, key=lambda point: point.snr_db or 0)
        draws = min(point.probed, record.independent_draws or math.inf) * record.scenario.users
        # The ratio of two sums of this many exponential gains has an F distribution.
        by_chance = scipy.special.fdtri(2 * draws, 2 * draws, 0.999)
        if point.conjugated_gain > max(by_chance, _CONJUGATE_RATIO) * point.probed_gain:
            lead = to_db(point.conjugated_gain / max(point.probed_gain, 1e-30))
            found.append(
                f"{scheme.text} would gain {lead:.1f} dB more with its precoders conjugated. The "
                "link sends H w, so the best w for a row h is conj(h). Look for a missing "
                "conjugate in the scheme, or for a channel file that holds eigenvectors."
            )
    return found


def _is_dominated_by_few_draws(point: Counts) -> bool:
    low = mean_interval(point.gain, point.gain_squared, point.slots)[0]
    return point.slots >= 10 and point.gain > 0 and low is not None and low <= 0


def _has_many_spare_antennas(scenario: Scenario) -> bool:
    fewest_streams = 1 if scenario.link_adaptation else scenario.streams or 1
    spare = (scenario.rx or 0) - fewest_streams
    return scenario.predicts and scenario.estimates and spare > _SPARE_ANTENNAS


def _about_prediction(record: Record) -> list[str]:
    """Warn where the PHY abstraction is inaccurate, or link adaptation misses its target BLER."""

    def snrs(points: list[Counts]) -> str:
        low, high = (pick(point.snr_db or 0 for point in points) for pick in (min, max))
        return f"At {low:g} dB" if low == high else f"Between {low:g} and {high:g} dB"

    found = []
    if floors := [
        p
        for p in record.points
        if p.doubtful >= max(3, _DOUBTFUL_SHARE * (p.first_errors or p.block_errors))
    ]:
        is_interfered = record.scenario.users > 1 and not record.scenario.link_adaptation
        cause = "users interfere with each other, or " * is_interfered
        found.append(
            f"{snrs(floors)}, many predicted errors would remain without noise, as when {cause}"
            "the channel changes faster than its pilots can follow. Such an error floor is "
            "predicted too high, and SNRs may be off by more than 1 dB. To check, decode with a "
            "fixed mcs."
        )
    if _has_many_spare_antennas(record.scenario):
        found.append(
            "On this many receive antennas with estimated channels, QAM at a low SNR is predicted "
            "to need up to 2 dB more than it does. To check, decode with a fixed mcs."
        )

    def above_bler(limit: float) -> list[Counts]:
        return [p for p in record.points if bler_interval(record, p, is_first=True)[0] > limit]

    if record.scenario.outer_loop and (missed := above_bler(1.5 * TARGET_BLER)):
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
    missed = [p for p in above_bler(2 * TARGET_BLER) if p.sent_bits > lowest * p.blocks]
    if record.scenario.link_adaptation and not record.scenario.outer_loop and missed:
        found.append(
            f"{snrs(missed)}, link adaptation asks for too much, and a scheme's BLER is over "
            f"{2 * TARGET_BLER:.0%}. That can change the ranking. Set outer_loop."
        )
    return found
