"""Results as text."""

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

from sionna_cp.link.scenario import Scenario
from sionna_cp.link.schemes import Scheme
from sionna_cp.studies.statistics import crossing

Row: TypeAlias = dict[str, Any]


def text_table(header: Sequence[str], lines: Sequence[Sequence[str]], left: int = 1) -> str:
    """Return aligned columns, the first `left` of them flush left."""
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
    """Group the rows that have slots by scheme."""
    measured = [row for row in rows if row["slots"]]
    return [list(group) for _, group in itertools.groupby(measured, lambda row: row["scheme"])]


def describe(scenario: Scenario) -> str:
    """Return the setting in a few words."""
    s = scenario
    channel = (s.channel or "own channels").upper() if s.channel else "Own channels"
    channel = (
        channel.title()
        if channel.startswith("R")
        else channel.replace("-NARROWBAND", " narrowband")
    )
    parts = [channel, f"{s.ports} ports", f"{s.rx} rx"]
    if s.link_adaptation:
        parts.append(f"link adaptation up to rank {s.streams}")
    elif s.study == "compare":
        coding = "uncoded" if s.uncoded else f"rate {s.coderate:g}"
        mcs = f"MCS {s.mcs} of table {s.mcs_table}"
        parts.append(mcs if s.mcs else f"{s.modulation.upper()} {coding}")
    notes = {
        f"{s.streams} streams": s.streams != 1 and not s.link_adaptation,
        f"correlation {s.tx_correlation:g} tx, {s.rx_correlation:g} rx": s.tx_correlation
        or s.rx_correlation,
        f"subbands of {s.subband_rbs} RB": s.subband_rbs,
        "uncalibrated": s.uncalibrated,
        f"delay {s.feedback_delay} slots at {s.speed_kmh:g} km/h": s.feedback_delay,
        f"feedback BER {s.feedback_ber:g}": s.feedback_ber,
        "estimated CSI" if s.estimates else "perfect CSI": True,
        "decoded" if s.decodes else "predicted from tables": s.study == "compare",
    }
    return ", ".join(parts + [text for text, applies in notes.items() if applies])


def summarise(scenario: Scenario, rows: Sequence[Row]) -> str:
    """Return a line for each scheme, against Type-I or else DFT."""
    curves = by_scheme(rows)
    if not curves:
        return "Nothing has been simulated yet."
    families = [Scheme.parse(curve[0]["scheme"]).family for curve in curves]
    family = next((name for name in ("type1", "dft") if name in families), None)
    baseline = families.index(family) if family else None
    against = "vs DFT" if family == "dft" else "vs Type-I"
    columns = {
        "scheme": [curve[0]["scheme"] for curve in curves],
        "feedback bits": [_bits(curve[0]) for curve in curves],
    }

    def add(name: str, values: list[float | None], difference: str, texts: Any = None) -> None:
        columns[name] = texts or [number(value) for value in values]
        if baseline is not None and difference:
            base = values[baseline]
            gaps = [None if None in (x, base) else x - base for x in values]  # type: ignore[operator]
            columns[f"{difference} {against}"] = [number(gap, "+.2f") for gap in gaps]

    def at(snr_db: float | None, name: str) -> list[float | None]:
        return [next((r[name] for r in c if r["snr_db"] == snr_db), None) for c in curves]

    snrs = list(dict.fromkeys(row["snr_db"] for row in curves[0]))
    shown = snrs[:: max(1, (len(snrs) - 1) // 3)]
    if scenario.link_adaptation:
        for snr in shown[1:] or shown:
            add(f"Mbit/s at {snr:g} dB", at(snr, "throughput_mbps"), "")
        means = [sum(row["throughput_mbps"] for row in curve) / len(curve) for curve in curves]
        add("mean Mbit/s", list(means), "mean")
    else:
        # The gain is quoted where all schemes share the most slots.
        best = max(snrs, key=lambda snr: min(slots or 0 for slots in at(snr, "slots")))
        for snr in shown if scenario.study == "gain" else [best]:
            where = (
                f" at SNR {snr:g} dB"
                if scenario.estimates or (scenario.streams != 1 and snr is not None)
                else ""
            )
            last = scenario.study == "compare" or snr == shown[-1]
            add(f"gain (dB){where}", at(snr, "gain_db"), "gain" if last else "")
    if scenario.study == "compare" and not scenario.link_adaptation:
        found = [_ten_percent(curve) for curve in curves]
        add("SNR at 10% BLER (dB)", [x for x, _ in found], "SNR", [text for _, text in found])

    lines = list(zip(*columns.values(), strict=True))
    table = text_table(list(columns), lines)
    return "\n".join([describe(scenario), "", table, *_uncertified(curves)])


def _bits(row: Row) -> str:
    return "unquantised" if row["feedback_bits"] is None else str(row["feedback_bits"])


def _ten_percent(curve: list[Row]) -> tuple[float | None, str]:
    found = crossing([(row["snr_db"], row["bler"]) for row in curve], 0.1)
    if found is None:
        above = curve[-1]["bler"] > 0.1
        return None, f"above {curve[-1]['snr_db']:g}" if above else f"below {curve[0]['snr_db']:g}"
    low, high = found
    return (low, number(low)) if low == high else (None, f"{low:g} to {high:g}")


def _uncertified(curves: list[list[Row]]) -> list[str]:
    notes = []
    for curve in (curve for curve in curves if curve[0]["certified"] is not None):
        share = sum(r["certified"] * r["slots"] for r in curve) / sum(r["slots"] for r in curve)
        if share < 1 - 1e-9:
            notes.append(
                f"{curve[0]['scheme']}: {share:.1%} of choices were certified as the best."
            )
    return notes
