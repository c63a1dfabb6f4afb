"""A study's result as the content of results.json, and the way up from format 1."""

import dataclasses
from typing import Any

from sionna_cp.results import trace
from sionna_cp.results.counts import Counts
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.schemes import OWN, Scheme


def to_record(result: Any) -> dict[str, Any]:
    """Return a `Result`'s fields as values that JSON can hold."""
    scenario = result.scenario
    schemes = [x if isinstance(x, str) else {OWN: x.text} for x in scenario.schemes]
    return {
        "study": scenario.study,
        "seed": scenario.seed,
        **vars(result),
        "scenario": {**vars(scenario), "schemes": schemes},
        "points": [vars(point) for point in result.points],
    }


def from_record(record: dict[str, Any]) -> dict[str, Any]:
    """Return a `Result`'s fields from a record of any format."""
    if "codebooks" not in record and record.get("format_version", 1) == 1:
        record = _from_format_1(record)
    schemes = [
        x
        if isinstance(x, str)
        else Scheme(OWN, (), x[OWN], x[OWN], record["codebooks"][x[OWN]]["sha256"])
        for x in record["scenario"]["schemes"]
    ]
    points = [
        Counts(*(point[f.name] for f in dataclasses.fields(Counts))) for point in record["points"]
    ]
    for point in (point for point in points if point.trace is not None):
        trace.table(str(point.trace), point.slots)  # Fails here if the file is damaged.
    scenario = Scenario(**{**record["scenario"], "schemes": schemes})
    return {**record, "scenario": scenario, "points": points}


def _from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    unknown = dict.fromkeys(("trace", "peak_to_mean", "sgcs"))
    points = [
        vars(Counts(0, None)) | point | (unknown if point["slots"] else {})
        for point in record["points"]
    ]
    return {
        **record,
        "points": points,
        "codebooks": {},
        "independent_draws": (record["channels"] or {}).get("shape", [None])[0],
        "corrected": [],
        "notes": [],
        "decoder": "sionna" if Scenario(**record["scenario"]).decodes else None,
        "workers": [],
    }
