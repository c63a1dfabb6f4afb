"""Conversion of a study's result to and from results.json, with migration of earlier formats."""

import dataclasses
from typing import Any

from sionna_cp.results import histogram, trace, user_table
from sionna_cp.results.counts import Counts
from sionna_cp.results.record import Record
from sionna_cp.results.statistics import margins
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.schemes.families import OWN, OWN_CODEBOOK, OWN_CODEC
from sionna_cp.schemes.scheme import Scheme

#: The counts that each format added to a point. Earlier formats get their defaults.
_ADDED_BY_FORMAT = {
    3: ("margin_shifts",),
    4: ("transmissions", "first_errors", "served", "sum_rate", "user_rates"),
    5: ("regularization", "probed", "probed_gain", "conjugated_gain"),
    7: ("layers", "user_bits", "leakage", "rank_limit"),
}


def to_json(record: Record) -> dict[str, Any]:
    """Return the fields of a `Record` as values that JSON can hold."""
    scenario = record.scenario
    schemes = [x if isinstance(x, str) else {OWN: str(x)} for x in scenario.schemes or ()]
    return {
        "study": scenario.study,
        "seed": scenario.seed,
        "framework": record.framework,
        **vars(record),
        "scenario": {**vars(scenario), "schemes": schemes},
        "points": [vars(point) for point in record.points],
    }


def from_json(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a `Record` from the content of results.json, in any format version."""
    if "codebooks" not in stored and stored.get("format_version", 1) == 1:
        stored = _from_format_1(stored)
    version, empty = stored.get("format_version", 2), Counts(0, None)
    missing = (name for v, names in _ADDED_BY_FORMAT.items() if v > version for name in names)
    defaults = {name: getattr(empty, name) for name in missing}
    stored = {**stored, "points": [defaults | point for point in stored["points"]]}
    if version < 7:  # Each served user had one layer.
        stored["points"] = [x | {"layers": x["layers"] or x["served"]} for x in stored["points"]]
    # Format 6 added the option csi_snr_db, and the SGCS of compare.
    if stored["study"] == "compare" and "csi_snr_db" not in stored["scenario"]:
        stored["points"] = [x | {"sgcs": None} if x["slots"] else x for x in stored["points"]]
    schemes = [
        x if isinstance(x, str) else _own_scheme(x[OWN], stored["codebooks"][x[OWN]])
        for x in stored["scenario"]["schemes"]
    ]
    points = [
        Counts(*(point[f.name] for f in dataclasses.fields(Counts))) for point in stored["points"]
    ]
    for point in (point for point in points if point.trace is not None):
        if point.slots:  # Decoding these now detects a damaged file.
            trace.table(str(point.trace), point.slots)
        histogram.counts(point.user_rates)
        margins.shifts(point, "gain")
        if point.user_bits:
            user_table.table(point.user_bits, point.slots, stored["scenario"]["users"])
    scenario = Scenario(**{**stored["scenario"], "schemes": schemes})
    return {**stored, "scenario": scenario, "points": points}


def _own_scheme(text: str, known: dict[str, Any]) -> Scheme:
    family = OWN_CODEC if known.get("type") == "FeedbackCodec" else OWN_CODEBOOK
    return Scheme(family, (), text, text, known["sha256"])


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    unknown = dict.fromkeys(("trace", "peak_to_mean", "sgcs"))
    points = [
        vars(Counts(0, None)) | point | (unknown if point["slots"] else {})
        for point in stored["points"]
    ]
    return {
        **stored,
        "points": points,
        "codebooks": {},
        "independent_draws": (stored["channels"] or {}).get("shape", [None])[0],
        "corrected": [],
        "notes": [],
        "decoder": "sionna" if Scenario(**stored["scenario"]).decodes else None,
        "workers": [],
    }
