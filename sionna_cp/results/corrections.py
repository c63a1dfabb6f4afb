"""Faults of earlier releases whose repair changed some scenarios' counts."""

from collections.abc import Callable
from typing import NamedTuple

from sionna_cp.results.base_graphs import had_the_wrong_graph
from sionna_cp.results.record import Record


class _Correction(NamedTuple):
    applies: Callable[[Record], bool]
    fault: str


def _used_a_whole_slot_of_a_file(record: Record) -> bool:
    symbols = (record.channels or {}).get("shape", [1] * 4)[3]
    return symbols > 1 and (record.scenario.study == "gain" or not record.scenario.estimates)


_CORRECTIONS = {
    "file timing": _Correction(
        _used_a_whole_slot_of_a_file,
        "took a whole slot of the channel file where other channels give one instant, which "
        "flatters feedback at speed",
    ),
    "prediction": _Correction(
        lambda record: record.scenario.study == "compare" and not record.scenario.decodes,
        "predicted errors without those of interpolation, and only up to an SINR of 20 or 25 dB",
    ),
    "base graph": _Correction(
        had_the_wrong_graph, "coded blocks of this size and rate on another LDPC graph than NR does"
    ),
}


def bearing_on(record: Record) -> list[str]:
    """Return the names of the corrections that bear on a record's scenario."""
    return [name for name, correction in _CORRECTIONS.items() if correction.applies(record)]


def outdated(record: Record) -> list[str]:
    """Return a warning for each correction that the counts lack."""
    return [
        f"These counts are from an earlier sionna_cp, which {_CORRECTIONS[name].fault}."
        for name in bearing_on(record)
        if name not in record.corrected
    ]
