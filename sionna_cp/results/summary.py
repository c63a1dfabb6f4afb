"""Results as text."""

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

from sionna_cp.results.statistics import crossing
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.schemes import FAMILIES, Scheme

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
    channel = (s.channel or "own channels").capitalize()
    if channel.startswith("Cdl"):
        channel = channel[:5].upper() + channel[5:].replace("-", " ")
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


class _Table:
    """Columns with a line for each scheme, and differences from Type-I or else DFT."""

    def __init__(self, curves: list[list[Row]]) -> None:
        self._curves = curves
        families = [Scheme.parse(curve[0]["scheme"]).family for curve in curves]
        self._baselines = [(n, families.index(n)) for n in ("type1", "dft") if n in families][:1]
        self.columns = {
            "scheme": [curve[0]["scheme"] for curve in curves],
            "feedback bits": [_bits(curve[0]) for curve in curves],
        }

    def at(self, snr_db: float | None, name: str) -> list[float | None]:
        return [next((r[name] for r in c if r["snr_db"] == snr_db), None) for c in self._curves]

    def add(self, name: str, values: Sequence[float | None]) -> None:
        self.columns[name] = [number(value) for value in values]

    def add_difference(self, name: str, values: Sequence[float | None]) -> None:
        for family, position in self._baselines:
            base = values[position]
            gaps = [None if x is None or base is None else x - base for x in values]
            self.columns[f"{name} vs {FAMILIES[family].title}"] = [number(x, "+.2f") for x in gaps]


def summarise(scenario: Scenario, rows: Sequence[Row]) -> str:
    """Return the setting, and a line for each scheme."""
    curves = by_scheme(rows)
    if not curves:
        return "Nothing has been simulated yet."
    table, snrs = _Table(curves), [row["snr_db"] for row in curves[0]]
    shown = list(dict.fromkeys(snrs[round(i * (len(snrs) - 1) / 3)] for i in range(4)))
    if scenario.link_adaptation:
        for snr in shown:
            table.add(f"Mbit/s at {snr:g} dB", table.at(snr, "throughput_mbps"))
        means = [sum(row["throughput_mbps"] for row in curve) / len(curve) for curve in curves]
        table.add("mean over all SNRs", means)
        table.add_difference("mean", means)
    else:
        if scenario.study == "compare":
            # The gain is quoted where all schemes share the most slots.
            shown = [max(snrs, key=lambda snr: min(n or 0 for n in table.at(snr, "slots")))]
        for snr in shown:
            where = "" if snr is None else f" at SNR {snr:g} dB"
            table.add(f"gain (dB){where}", table.at(snr, "gain_db"))
        table.add_difference("gain", table.at(shown[-1], "gain_db"))
        if scenario.study == "compare":
            values, texts = zip(*map(_ten_percent, curves), strict=True)
            table.columns["SNR at 10% BLER (dB)"] = list(texts)
            table.add_difference("SNR", values)
    text = text_table(list(table.columns), list(zip(*table.columns.values(), strict=True)))
    return "\n".join([describe(scenario), "", text, *_uncertified(curves)])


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
