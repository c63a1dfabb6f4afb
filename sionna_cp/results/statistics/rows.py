"""The rows of results.csv: each point's rates and confidence intervals, from its raw counts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from sionna_cp.results import histogram, trace
from sionna_cp.results.counts import Counts
from sionna_cp.results.record import Record
from sionna_cp.results.statistics import differences, intervals, margins, percentiles
from sionna_cp.results.statistics.intervals import to_db
from sionna_cp.schemes.scheme import Scheme

Row: TypeAlias = dict[str, Any]
_TUNED = {"regularization": "best_regularization"}


def rows_of(record: Record) -> list[Row]:
    """Return the rows of results.csv."""
    schemes = record.schemes
    ordered = sorted(record.points, key=lambda p: (p.scheme, p.snr_db or 0))
    return [_row(record, schemes[point.scheme], point) for point in ordered]


def rows_with_settings(record: Record, setting: Mapping[str, Any]) -> list[Row]:
    """Return the rows of one run of a sweep, after a column for each swept option."""
    cells, rows = as_cells(setting), rows_of(record)
    if "regularization" in cells:  # The option is then "best", and the column is what that chose.
        rows = [{_TUNED.get(name, name): value for name, value in row.items()} for row in rows]
    return [cells | row for row in rows]


def as_cells(setting: Mapping[str, Any]) -> Row:
    """Return the values of swept options as a table holds them, where a list is one text."""
    return {
        name: " ".join(map(str, value)) if isinstance(value, tuple) else value
        for name, value in setting.items()
    }


def bler_interval(record: Record, point: Counts, is_first: bool = False) -> tuple[float, float]:
    """Return the confidence interval of a point's BLER, or of that of its first transmissions."""
    draws, has_harq = (
        min(point.slots, record.independent_draws or point.slots),
        record.scenario.harq > 1,
    )
    column = "first_errors" if is_first and has_harq else "block_errors"
    errors = getattr(point, column)
    if point.served:  # The blocks of a slot do not fail independently.
        each = point.served / point.slots
        found = differences.ratio(point, (column, 0, each), ("served", each, each), draws)
        ends = _clipped(found, 0, 1)
    else:
        ends = intervals.proportion_interval(errors * draws / (point.slots or 1), draws)
    if is_first or not has_harq:
        shifts = margins.shifts(point, "block_errors")
        ends = margins.widened(errors / (point.blocks or 1), *ends, shifts)
    return _clipped(ends, 0.0, 1.0)


def _delivery_interval(record: Record, point: Counts, draws: float) -> tuple[float, float] | None:
    """Return the confidence interval of the bits that are delivered in a slot."""
    scenario, slots = record.scenario, point.slots
    if not slots:
        return None
    peak = scenario.users * point.sent_bits / point.blocks
    used = ("transmissions", scenario.harq, 1) if scenario.harq > 1 else None
    if not scenario.link_adaptation:
        if used or point.served:
            found = differences.ratio(point, ("delivered_bits", 0, peak), used, draws)
            return _clipped(found, 0, peak)
        low, high = bler_interval(record, point)
        return peak * (1 - high), peak * (1 - low)
    block, sums = point.sent_bits / slots, (point.delivered_bits, point.delivered_bits_squared)
    ends: Any = intervals.delivery_interval(*sums, block, slots, draws)
    if used:
        ends = differences.ratio(point, ("delivered_bits", 0, 2 * block), used, draws)
    if ends is None or None in ends:
        return None
    shifts = margins.shifts(point, "delivered_bits")
    return margins.widened(point.delivered_bits / point.slots_used, ends[0], ends[1], shifts)


def _bit_error_squares(point: Counts) -> float:
    """Return the sum of squares for the BER's variance, allowing for slots of unequal size."""
    if not point.served:
        return point.bit_errors_squared
    errors, served = (
        trace.column(str(point.trace), point.slots, name) for name in ("bit_errors", "served")
    )
    excess = errors - served * point.bit_errors / point.served
    return float(point.bit_errors**2 / point.slots + excess @ excess)


def _clipped(
    ends: tuple[float | None, float | None], low: float, high: float
) -> tuple[float, float]:
    """Clip an interval to the possible range. A missing interval becomes that whole range."""
    return (
        (low, high)
        if ends[0] is None or ends[1] is None
        else (max(ends[0], low), min(ends[1], high))
    )


def _row(record: Record, scheme: Scheme, point: Counts) -> Row:
    scenario, bits, slots = record.scenario, record.feedback_bits[point.scheme], point.slots
    draws, users = min(slots, record.independent_draws or slots), scenario.users
    row: Row = {
        "scheme": scheme.text,
        "label": scheme.label,
        "feedback_bits": bits,
        "snr_db": point.snr_db,
        "slots": slots,
    }

    def put(name: str, value: float | None, interval: Any = None) -> None:
        row[name] = value
        if interval is not None:
            row[f"{name}_low"], row[f"{name}_high"] = interval if slots else (None, None)

    def mean(total: float | None) -> float | None:
        return total / slots if slots and total is not None else None

    def put_feedback() -> None:
        put("mean_feedback_bits", None if bits is None else mean(point.feedback_bits / users))
        peak_db = to_db(mean(point.peak_to_mean))
        put("peak_to_mean_db", None if peak_db is None else round(peak_db, 4) + 0.0)

    # A feedback bit error may be too rare to have occurred. So the lower ends allow for one unseen
    # slot that retains only this fraction of the mean.
    retained = 1 - record.exposure(point)

    def put_traced(name: str, highest: float) -> None:
        value, ends = mean(getattr(point, name)), (None, None)
        if value and trace.has_column(point.trace, slots, name):
            low, high = differences.ratio(point, (name, retained * value, value), None, draws)
            if low is not None and high is not None:
                return put(name, value, (max(low, 0.0), min(high, max(highest, value))))
        return put(name, value, ends)

    gains = intervals.mean_interval(point.gain, point.gain_squared, slots, draws)
    if retained < 1 and gains[0] is not None:
        unseen = retained * point.gain / slots
        low = intervals.with_unseen(point.gain, point.gain_squared, slots, draws, unseen)[0]
        gains = min(low, gains[0]), gains[1]
    if gains[0] is not None and gains[1] is not None:
        shifts = margins.shifts(point, "gain")
        gains = margins.widened(point.gain / slots, gains[0], gains[1], shifts)
    put("gain_db", to_db(mean(point.gain)), map(to_db, gains))
    certified = mean(point.certified / record.num_subbands / users)
    put("certified", certified if record.is_searched(point.scheme) else None)
    if users > 1:
        put("mean_served", mean(point.served))
    if scenario.tunes_regularization:
        put("regularization", point.regularization)
    if scenario.study == "gain":
        put_feedback()
        put_traced("sgcs", 1)
        if scenario.snr_db:
            put_traced("sum_rate", math.inf)
        if users > 1:
            binned, unserved = point.user_rates, users * slots - point.served
            for name, left_out in (("worst_rate", 0), ("worst_served_rate", unserved)):
                put(
                    name,
                    histogram.quantile(binned, percentiles.WORST, left_out) if binned else None,
                )
        return row

    row["method"] = "decoded" if scenario.decodes else "predicted"
    efficiency = to_db(point.sent_bits / record.data_elements / (point.slots_used or 1))
    put("ebno_db", None if efficiency is None else (point.snr_db or 0.0) - efficiency)
    put("bits", point.sent_bits)
    put("bit_errors", point.bit_errors if scenario.decodes else None)
    put("block_errors", point.block_errors)
    if scenario.decodes and slots:
        errors = (point.bit_errors, _bit_error_squares(point), point.sent_bits, slots, draws)
        put("ber", point.bit_errors / point.sent_bits, intervals.bit_error_interval(*errors))
    else:
        put("ber", None, (None, None))
    blers = bler_interval(record, point)
    put("bler", point.block_errors / point.blocks if slots else None, blers)
    ends = _delivery_interval(record, point, draws)
    per_bit = 1e-6 / scenario.slot_seconds
    rates = [max(end, 0.0) * per_bit for end in ends] if ends else (None, None)
    put(
        "throughput_mbps",
        point.delivered_bits * per_bit / point.slots_used if slots else None,
        rates,
    )
    if scenario.harq > 1:
        firsts = bler_interval(record, point, is_first=True)
        put("first_bler", point.first_errors / point.blocks if slots else None, firsts)
        transmissions = differences.ratio(point, ("transmissions", 1, scenario.harq), None, draws)
        put(
            "mean_transmissions",
            mean(point.transmissions),
            _clipped(transmissions, 1, scenario.harq),
        )
    put("mean_streams", mean(point.streams))
    put_feedback()
    if scenario.outer_loop:
        put("backoff_db", point.backoff_db)
    put_traced("sgcs", 1)
    return row | (_of_users(record, point, row, draws) if users > 1 else {})


def _of_users(record: Record, point: Counts, row: Row, draws: float) -> Row:
    """Return the further columns of a compare study with several users."""
    scenario, ends = record.scenario, ("", "_low", "_high")
    cell = [row[f"throughput_mbps{end}"] for end in ends]
    found: dict[str, Sequence[float | None]] = {
        "user_throughput_mbps": [x and x / scenario.users for x in cell]
    }
    for name, counts_all in percentiles.COLUMNS.items():
        bits = percentiles.worst_bits(point, None, scenario.users, counts_all, draws)
        mbps = bits.scaled(1e-6 / scenario.slot_seconds)[:3] if bits else [None] * 3
        found[name] = [x and max(x, 0.0) for x in mbps]
    found["mean_layers"] = [point.layers / point.slots if point.slots else None, None, None]
    if trace.has_column(point.trace, point.slots, "layers"):
        most = scenario.users * (scenario.streams or 1)
        interval = differences.ratio(point, ("layers", 1, most), None, draws)
        found["mean_layers"] = [point.layers / point.slots, *_clipped(interval, 1, most)]
    columns = {name + end: x[i] for name, x in found.items() for i, end in enumerate(ends)}
    tuned = {"leakage": point.leakage, "rank_limit": point.rank_limit}
    return columns | (tuned if scenario.outer_loop else {})
