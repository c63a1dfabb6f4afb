import numpy as np
import pytest

import sionna_cp as cp
from sionna_cp.scenarios.resolving import resolve


def gain_result(certified):
    """Return a gain study of 10 slots. `certified` maps each scheme to its certified slots."""
    result = cp.Result.start(resolve(cp.Scenario(study="gain", schemes=list(certified))), None)
    result.add_snr_points([None])
    for point, count in zip(result.points, certified.values(), strict=True):
        gains = np.linspace(1, 3, 10) * 10 ** (point.scheme / 10)
        point.add({"gain": gains, "certified": np.arange(10) < count}, slice(None))
    return result


def first_column(table):
    return [line.split("  ")[0] for line in table.splitlines()[2:]]


@pytest.mark.parametrize(
    ("heuristic", "remarks"),
    [
        ({}, []),
        (
            {"type2": 0},
            [
                "The search of type2 is heuristic, so its gain is a lower bound on what that "
                "codebook holds."
            ],
        ),
        (
            {"type2": 0, "cp:k=7": 4, "block:k=2": 0},
            [
                "The searches of type2, cp:k=7 and block:k=2 are heuristic, so their gains are "
                "lower bounds on what those codebooks hold."
            ],
        ),
    ],
)
def test_heuristic_searches_share_one_remark(heuristic, remarks):
    result = gain_result({"type1": 10, "mrt": 0, **heuristic})
    assert result.summary().split("\n\n")[3:] == remarks
    shares = [row["certified"] for row in result.rows()]
    assert shares == [1, None, *(count / 10 for count in heuristic.values())]


def test_an_exact_search_that_gave_up_is_a_warning_and_not_called_heuristic():
    summary = gain_result({"cp:k=3,exact=true": 4}).summary()
    assert "certified only 40.0%" in summary and "heuristic" not in summary


def test_tables_and_remarks_show_the_users_label_or_else_the_text(tmp_path):
    certified = {
        "type1:label=5G": 10,
        "cp:bits=6, Label = Ours (b=6, v2) ": 0,
        "type2": 0,
        "mrt:label=MRT": 0,  # This is also the label that it would get anyway.
        "cp:k=2,label=Twin": 10,
        "cp:k=3,label=Twin": 10,
    }
    result = gain_result(certified)
    _, table, differences, remarks = result.summary().split("\n\n")
    names = ["5G", "Ours (b=6, v2)", "type2", "MRT", "Twin", "Twin"]
    assert first_column(table) == names
    assert differences.startswith("vs 5G") and first_column(differences)[:-1] == names[1:]
    assert "+4.00" in differences and "+5.00" in differences
    assert remarks.startswith("Ours (b=6, v2) chose the field size q = 61 and the degree k = 1.")
    assert "The searches of Ours (b=6, v2) and type2 are heuristic" in remarks
    result.save(tmp_path)
    assert cp.load_result(tmp_path).summary() == result.summary()


@pytest.mark.parametrize("last_errors", [0, 20])
def test_too_few_errors_are_named_as_the_reason_for_a_gap(last_errors):
    result = cp.Result.start(resolve(cp.Scenario(schemes=["type1", "egt"])), None)
    result.add_snr_points([0, 1])
    for point in result.points:
        failed = np.arange(1000) < (last_errors if point.snr_db else 500)
        gains, bits = np.linspace(1, 3, 1000), np.full(1000, 100)
        outcomes = {"gain": gains, "sgcs": gains / 3, "sent_bits": bits, "block_errors": failed}
        point.add(outcomes | {"bit_errors": 5 * failed}, slice(None))
    for remark in ("2 of the 4 points had no errors", "too few errors or SNRs"):
        assert (remark in result.summary()) == (last_errors == 0)
