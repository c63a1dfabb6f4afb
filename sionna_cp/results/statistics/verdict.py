"""The choice of a study's baseline, and of the measures in which schemes are compared with it."""

import functools
import math
from collections.abc import Callable

from sionna_cp.results.counts import Counts
from sionna_cp.results.record import Record
from sionna_cp.results.statistics import differences as paired
from sionna_cp.results.statistics import intervals, percentiles
from sionna_cp.results.statistics.differences import Curve, Difference
from sionna_cp.results.statistics.rows import Row

BLERS = (0.1, 0.01)
_AT_EACH_SNR: dict[str, Callable[..., Difference | None]] = {
    "gain_db": paired.gain_db,
    **{name: functools.partial(paired.mean_of, name) for name in ("sum_rate", "sgcs")},
}
# These measures come last, after the SGCS, so that the other rows keep their released positions.
_OF_USERS = ("user_throughput_mbps", *percentiles.COLUMNS, "mean_layers", "bler")


def baseline(record: Record) -> int:
    """Return the index of Type-I, or else of DFT, or else of the first scheme."""
    ranks = [scheme.traits.baseline for scheme in record.schemes]
    return ranks.index(max(ranks))


def curve_of(record: Record, scheme: int) -> Curve:
    """Return a scheme's simulated points, in order of increasing SNR."""
    points = [point for point in record.points if point.scheme == scheme and point.slots]
    return sorted(points, key=lambda point: point.snr_db or 0)


def waterfall_snr(curve: Curve) -> float | None:
    """Return the simulated SNR that is nearest to where the BLER crosses 10%."""
    rates = [(point.snr_db or 0.0, point.block_errors / point.blocks) for point in curve]
    beyond = math.copysign(1e3, rates[-1][1] - BLERS[0])
    ends = intervals.crossing(rates, BLERS[0]) or (beyond, beyond)
    return min((snr for snr, _ in rates), key=lambda snr: abs(snr - sum(ends) / 2))


def differences(record: Record, against: int | None = None) -> list[Row]:
    """Return the rows of `Result.differences`, against the scheme of this index or the baseline."""
    schemes, position = record.schemes, baseline(record) if against is None else against
    rows = []
    for i, scheme in enumerate(schemes):
        if i != position:
            names = {"scheme": scheme.text, "baseline": schemes[position].text}
            measured = _measures(record, curve_of(record, i), curve_of(record, position))
            rows += [
                {**names, "measure": measure, "snr_db": snr_db, "bler": bler, **found._asdict()}
                for (measure, snr_db, bler), found in measured.items()
                if found is not None
            ]
    return sorted(rows, key=lambda row: (row["measure"] in _OF_USERS, row["measure"] == "sgcs"))


def _measures(
    record: Record, curve: Curve, base: Curve
) -> dict[tuple[str, float | None, float | None], Difference | None]:
    scenario, draws = record.scenario, record.independent_draws
    pairs = [(point, other) for point in curve for other in base if point.snr_db == other.snr_db]
    found: dict[tuple[str, float | None, float | None], Difference | None] = {
        (name, a.snr_db, None): measure(a, b, draws, [record.exposure(a), record.exposure(b)])
        for name, measure in _AT_EACH_SNR.items()
        for a, b in pairs
    }
    if not pairs or not pairs[0][0].sent_bits:
        return found

    def throughput(ours: Curve, theirs: Curve) -> Difference | None:
        bits = paired.delivered_bits(ours, theirs, draws, scenario.harq)
        return None if bits is None else bits.scaled(1e-6 / scenario.slot_seconds)

    found |= {("throughput_mbps", a.snr_db, None): throughput([a], [b]) for a, b in pairs}
    if scenario.link_adaptation:
        found["mean_throughput_mbps", None, None] = throughput(*zip(*pairs, strict=True))
    else:
        found |= {("snr_db", None, bler): paired.snr_db(curve, base, bler, draws) for bler in BLERS}
    for point, other in pairs if scenario.users > 1 else ():
        each = _of_users(record, point, other, found["throughput_mbps", point.snr_db, None])
        found |= {(name, point.snr_db, None): x for name, x in zip(_OF_USERS, each, strict=True)}
    return found


def _of_users(
    record: Record, point: Counts, base: Counts, throughput: Difference | None
) -> list[Difference | None]:
    """Return the differences in `_OF_USERS`, given that in the cell's throughput."""
    s, draws = record.scenario, record.independent_draws
    worst = (
        percentiles.worst_bits(point, base, s.users, counts_all, draws)
        for counts_all in percentiles.COLUMNS.values()
    )
    return [
        throughput and throughput.scaled(1 / s.users),
        *(bits and bits.scaled(1e-6 / s.slot_seconds) for bits in worst),
        paired.layers(point, base, draws, s.users * (s.streams or 1)),
        paired.bler(point, base, draws, s.harq),
    ]
