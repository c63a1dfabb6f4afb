"""The text summary of a study, and helpers for text tables."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from sionna_cp.results.record import Record
from sionna_cp.results.statistics import cautions, verdict
from sionna_cp.results.statistics.intervals import crossing
from sionna_cp.results.statistics.percentiles import WORST
from sionna_cp.results.statistics.rows import Row, rows_of
from sionna_cp.scenarios.scenario import (
    DEFAULTS,
    FLAT_CHANNELS,
    TDL_CHANNELS,
    URBAN_CHANNELS,
    Scenario,
)
from sionna_cp.schemes.scheme import Scheme

#: The `measure`, `snr_db` and `bler` of a row of `Result.differences`.
_Measure: TypeAlias = tuple[str, float | None, float | None]


def text_table(header: Sequence[str], lines: Sequence[Sequence[str]], left: int = 1) -> str:
    """Return a table whose first `left` columns are aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(header, *lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in [header, ["-" * width for width in widths], *lines]
    )


def number(value: float | None, style: str = ".2f") -> str:
    """Format a value that may be missing."""
    return "-" if value is None else format(value, style)


def by_scheme(rows: Sequence[Row]) -> list[list[Row]]:
    """Group the rows by scheme, leaving out points that have not been simulated."""
    measured = [row for row in rows if row["slots"]]
    return [list(group) for _, group in itertools.groupby(measured, lambda row: row["scheme"])]


def description_parts(scenario: Scenario) -> list[str]:
    """Return the phrases that describe a scenario, for the summary and for plot titles."""
    s = scenario
    channel = (s.channel or "own channels").capitalize()
    if channel.startswith(("Cdl", "Tdl")):
        channel = channel[:5].upper() + channel[5:].replace("-", " ")
    parts = [{"Uma": "UMa", "Umi": "UMi"}.get(channel, channel)]
    if s.channel in TDL_CHANNELS:
        steering = ("broadside", "steered", "two steered clusters")[s.steered_clusters]
        parts += [f"{s.antenna_correlation} correlation", steering]
    elif s.channel not in (None, "rayleigh"):
        parts.append(f"{s.sector_deg:g}-degree sector" if s.sector_deg else "fixed angles")
    if s.channel in URBAN_CHANNELS and s.tr38901 != DEFAULTS["tr38901"]:
        parts.append(f"TR 38.901 V{s.tr38901}")
    if s.distance_m:
        parts.append("{:g} to {:g} m at {:g} GHz".format(*s.distance_m, s.carrier_ghz))
    parts += [
        f"{s.ports} ports" + (f" in {s.panel_rows} rows" if s.panel_rows > 1 else ""),
        f"{s.rx} rx",
    ]
    if s.link_adaptation:
        parts.append(f"link adaptation up to rank {s.streams}")
    elif s.study == "compare":
        coding = "uncoded" if s.uncoded else f"rate {s.coderate:g}"
        mcs = f"MCS {s.mcs} of table {s.mcs_table}"
        parts.append(mcs if s.mcs else f"{s.modulation.upper()} {coding}")
    notes = {
        "one polarisation": s.polarization == "single" and s.channel not in FLAT_CHANNELS,
        f"{s.users} users, {'all served' if s.pairing == 'all' else 'greedy pairing'}": s.users > 1,
        "tuned regularisation": s.tunes_regularization,
        f"regularization {s.regularization}".removesuffix(".0"): s.users > 1
        and s.regularization not in (DEFAULTS["regularization"], "best"),
        f"{s.streams} streams": s.streams != 1 and not s.link_adaptation,
        f"correlation {s.tx_correlation:g} tx, {s.rx_correlation:g} rx": s.tx_correlation
        or s.rx_correlation,
        f"{s.resource_blocks} RB": s.channel
        and (s.study == "compare" or s.channel not in FLAT_CHANNELS),
        f"subbands of {s.subband_rbs} RB": s.subband_rbs,
        "uncalibrated": s.uncalibrated,
        f"delay {s.feedback_delay} slots": s.feedback_delay,
        f"{len(s.report_ages)} reports {s.report_period} slots apart": len(s.report_ages) > 1,
        f"a report every {s.report_period} slots": s.report_period and len(s.report_ages) == 1,
        # The user's own channels bring their own variation in time.
        f"{s.speed_kmh:g} km/h": s.channel and (s.looks_back or s.report_period),
        "any slot of the period": s.report_ageing,
        f"HARQ with up to {s.harq} transmissions": s.harq > 1,
        f"{s.power_limit} power limit": s.power_limit != "total",
        f"feedback BER {s.feedback_ber:g}": s.feedback_ber,
        f"CSI-RS at {s.csi_snr_db or 0:g} dB": s.csi_snr_db is not None,
        "Wiener filters": s.estimates and s.estimator == "wiener",
        "estimated CSI" if s.estimates else "perfect CSI": True,
        f"CSI predicted from {s.csi_rs_history} CSI-RS {s.csi_rs_period} slots apart": (
            s.csi_prediction != "none"
        ),
        "decoded" if s.decodes else "predicted from tables": s.study == "compare",
    }
    return parts + [text for text, applies in notes.items() if applies]


def summarise(record: Record) -> str:
    """Return the setting, each scheme's figures, their differences, and the warnings."""
    curves = by_scheme(rows_of(record))
    if not curves:
        return "Nothing has been simulated yet."
    scenario, snrs = record.scenario, [row["snr_db"] for row in max(curves, key=len)]
    names = {scheme.text: _name(scheme) for scheme in record.schemes}
    columns = {
        "scheme": [names[curve[0]["scheme"]] for curve in curves],
        "feedback bits": [describe_bits(curve) for curve in curves],
    }
    compared: dict[str, _Measure] = {}

    def at(snr_db: float | None, name: str, style: str = ".2f") -> list[str]:
        return [
            number(next((r[name] for r in c if r["snr_db"] == snr_db), None), style) for c in curves
        ]

    shown = list(dict.fromkeys(snrs[round(i * (len(snrs) - 1) / 3)] for i in range(4)))
    if scenario.link_adaptation:
        for snr in shown:
            columns[f"Mbit/s at {snr:g} dB"] = at(snr, "throughput_mbps")
        if len(snrs) > 1:
            means = [sum(row["throughput_mbps"] for row in curve) / len(curve) for curve in curves]
            columns["mean over all SNRs"] = [number(mean) for mean in means]
        heading = "mean Mbit/s" if len(snrs) > 1 else "Mbit/s"
        compared[heading] = ("mean_throughput_mbps", None, None)
    elif scenario.users > 1 and scenario.study == "gain":
        for snr in shown:
            heading = f"bit/s/Hz at {snr:g} dB"
            columns[heading], compared[heading] = at(snr, "sum_rate"), ("sum_rate", snr, None)
        columns[f"worst {WORST:.0%}"] = at(shown[-1], "worst_rate")
        if scenario.pairing == "greedy":
            columns["of those served"] = at(shown[-1], "worst_served_rate")
    else:
        if scenario.study == "compare":
            base = verdict.curve_of(record, verdict.baseline(record))
            shown = [verdict.waterfall_snr(base) if base else snrs[0]]
        for snr in shown:
            heading = "gain (dB)" + ("" if snr is None else f" at SNR {snr:g} dB")
            columns[heading] = at(snr, "gain_db")
        compared[heading] = ("gain_db", shown[-1], None)
        for bler in verdict.BLERS if scenario.study == "compare" else ():
            if bler == verdict.BLERS[0] or any(curve[-1]["bler"] <= bler for curve in curves):
                heading = f"SNR at {bler:.0%} {'residual ' * (scenario.harq > 1)}BLER (dB)"
                columns[heading] = [_snr_at(curve, bler) for curve in curves]
                compared[heading] = ("snr_db", None, bler)
    has_users = scenario.users > 1 and scenario.study == "compare"
    if (scenario.harq > 1 or has_users) and not scenario.link_adaptation:
        heading = f"Mbit/s at {shown[-1]:g} dB"
        columns[heading] = at(shown[-1], "throughput_mbps")
        compared[heading] = ("throughput_mbps", shown[-1], None)
    if has_users and scenario.link_adaptation:
        heading, name = f"worst {WORST:.0%} of users", "worst_throughput_mbps"
        columns[heading] = at(shown[-1], name)
        if scenario.pairing == "all":  # Otherwise it is mostly 0.
            compared[heading] = (name, shown[-1], None)
        columns["BLER"] = at(shown[-1], "bler", ".1%")
    if scenario.users > 1:
        columns["served"] = at(shown[-1], "mean_served")
    if has_users and scenario.streams != 1:
        columns["layers"] = at(shown[-1], "mean_layers")
    if scenario.tunes_regularization:
        columns["regularization"] = at(shown[-1], "regularization", "g")
    if scenario.harq > 1:
        columns["first BLER"] = at(shown[-1], "first_bler", ".1%")
        columns["transmissions"] = at(shown[-1], "mean_transmissions")
    if all(curve[-1]["sgcs"] is not None for curve in curves):
        columns["SGCS"] = at(shown[-1], "sgcs", ".3f")
        compared["SGCS"] = ("sgcs", shown[-1], None)
    if scenario.power_limit != "total" or any(curve[-1]["peak_to_mean_db"] for curve in curves):
        columns["peak/mean port (dB)"] = at(shown[-1], "peak_to_mean_db")
    table = text_table(list(columns), list(zip(*columns.values(), strict=True)))
    remarks = [
        *_remarks(record),
        *(f"Warning: {warning}" for warning in cautions.warnings_of(record)),
    ]
    differences = _difference_table(record, compared, names)
    parts = [", ".join(description_parts(scenario)), table, differences, "\n".join(remarks)]
    return "\n\n".join(filter(None, parts))


def mean_bits(curve: Sequence[Row]) -> float:
    """Return the mean length of a scheme's reports, over all its slots."""
    total = sum(row["mean_feedback_bits"] * row["slots"] for row in curve)
    return float(round(total / sum(row["slots"] for row in curve), 1))


def describe_bits(curve: Sequence[Row], unit: str = "") -> str:
    """Return the length of a scheme's reports: the mean and the largest, if they differ."""
    largest = curve[0]["feedback_bits"]
    if largest is None:
        return "unquantised"
    mean = mean_bits(curve)
    return f"{largest}{unit}" if mean == largest else f"mean {mean:g}, up to {largest}{unit}"


def _name(scheme: Scheme) -> str:
    """Return the label that the user gave a scheme with `label=`, or else the scheme's text."""
    # Every scheme has a label, but only the user's own is the last value in its text.
    is_labelled = re.search(rf"=\s*{re.escape(scheme.label)}\s*$", scheme.text)
    return scheme.label if is_labelled else scheme.text


def _snr_at(curve: list[Row], bler: float) -> str:
    found = crossing([(row["snr_db"], row["bler"]) for row in curve], bler)
    if found is None:
        above = curve[-1]["bler"] > bler
        return f"above {curve[-1]['snr_db']:g}" if above else f"below {curve[0]['snr_db']:g}"
    low, high = found
    return number(low) if low == high else f"{low:g} to {high:g}"


def _difference_table(record: Record, compared: dict[str, _Measure], names: dict[str, str]) -> str:
    rows = {
        (r["scheme"], r["measure"], r["snr_db"], r["bler"]): r for r in verdict.differences(record)
    }
    if not rows:
        return ""
    cells = {text: [rows.get((text, *key)) for key in compared.values()] for text, *_ in rows}
    lines = [[names[text], *map(_difference, line)] for text, line in cells.items()]
    header = [f"vs {record.schemes[verdict.baseline(record)].label}", *compared]
    at_bler = [key for key in compared.values() if key[0] == "snr_db"]
    crossings = [rows.get((text, *key)) for text in cells for key in at_bler]
    method = "Differences are taken on the slots that both schemes have, with 95% intervals."
    if any(row and row["slots"] is None for line in cells.values() for row in line):
        method = "These results have file format 1, so differences are unpaired and lack intervals."
    elif any(row is None or row["low"] is None for row in crossings):
        method += (
            "\nWhere an SNR or its interval is missing, there are too few errors or SNRs around "
            "that BLER. Raise slots, or add SNRs."
        )
    return f"{text_table(header, lines)}\n{method}"


def _difference(row: Row | None) -> str:
    if row is None:
        return "-"
    style = "+.3f" if row["measure"] == "sgcs" else "+.2f"
    value, low, high = (number(row[name], style) for name in ("value", "low", "high"))
    return value if row["low"] is None else f"{value} ({low} to {high})"


def _remarks(record: Record) -> Iterator[str]:
    """Yield the notes that help to read the tables, but are not warnings."""
    if record.scenario.streams != 1 and not record.scenario.link_adaptation:
        yield (
            "Gain ignores interference between streams, and so overrates precoders whose columns "
            "overlap, as CP's may. Rank the schemes by their errors or throughput in "
            "a compare study."
        )
    if record.scenario.users > 1:
        also = "a rank, and an SINR for each layer, which are"
        also = also if record.scenario.link_adaptation else "an SINR for each layer, which is"
        uncounted = f" Each also sends {also} not counted as feedback."
        yield "Feedback bits are each user's." + uncounted * record.scenario.rates_precoders
        if record.scenario.link_adaptation and record.scenario.channel:
            yield "This is one cell, without path loss or interference from other cells."
        if record.scenario.study == "compare" and not record.scenario.link_adaptation:
            yield (
                "A fixed MCS caps the throughput, which hides the lead of finer reports at a high "
                "SNR. To compare throughputs, set link_adaptation and outer_loop."
            )
        serves_all = record.scenario.pairing == "all" and record.scenario.harq > 1
        if record.scenario.link_adaptation and not serves_all:
            yield (
                "A user who is left out, or whose block is lost, gets 0 Mbit/s. To compare the "
                f"worst {WORST:.0%}, set pairing = all and harq."
            )
        if not record.scenario.tunes_regularization and len(record.schemes) > 1:
            yield "One regularisation suits some schemes better. Compare at regularization = best."
    clean = [p for p in record.points if p.sent_bits and not p.block_errors]
    if clean and not record.scenario.predicts:
        yield (
            f"{len(clean)} of the {len(record.points)} points had no errors. The BER figure leaves "
            "such a point out, and the BLER figure marks its upper limit."
        )
    heuristic = []
    for i, scheme in enumerate(record.schemes):
        known = record.codebooks.get(scheme.text, {})
        if known.get("type") == "CPCodebook" and "bits" in dict(scheme.options):
            code = known["arguments"]
            chosen = f"the field size q = {code['q']} and the degree k = {code['k']}"
            yield f"{_name(scheme)} chose {chosen}."
        share = cautions.certified_share(record, i)
        # An exact search that reached its work limit has a warning of its own.
        if share is not None and share < 1 and scheme.text not in cautions.inexact(record):
            heuristic.append(_name(scheme))
    if len(heuristic) == 1:
        yield (
            f"The search of {heuristic[0]} is heuristic, so its gain is a lower bound on what that "
            "codebook holds."
        )
    elif heuristic:
        yield (
            f"The searches of {', '.join(heuristic[:-1])} and {heuristic[-1]} are heuristic, so "
            "their gains are lower bounds on what those codebooks hold."
        )
