import csv

import numpy as np
import pytest

import sionna_cp as cp
from sionna_cp.cli.main import main
from sionna_cp.link.transmitter import Transmitter
from sionna_cp.results.counts import Counts
from sionna_cp.scenarios import pmi_tests
from sionna_cp.scenarios.resolving import resolve
from sionna_cp.studies import conformance

TESTS = pmi_tests.TESTS


@pytest.mark.parametrize(
    ("number", "sizes"), [(1, (12040, 2, 24960)), (2, (24072, 3, 49920)), (6, (40976, 5, 74880))]
)
def test_the_blocks_are_those_of_the_reference_channels(number, sizes):
    code = Transmitter(
        resolve(TESTS[number].following(2, TESTS[number].scheme)).stages.judge.block
    ).code
    assert (code.num_bits, code.num_blocks, code.nodes.shape[1]) == sizes


@pytest.mark.parametrize("number", TESTS)
def test_tossed_bits_give_a_uniform_pmi(number):
    setup = resolve(TESTS[number].random(2))
    codebook = setup.feedbacks[setup.schemes[0]][0].codebook
    assert codebook.size == 2**codebook.num_bits and setup.scenario.feedback_ber == 0.5
    assert setup.subbands.number == (1 if number in (1, 2, 4) else 7)


def made_up_link(seed):
    """Followed, 10% is lost at 13 dB. There, random precoding delivers 30%, so gamma is 3."""

    def measure(scenario, snr_db, slots):
        lost = 0.1 * np.exp(-0.3 * (snr_db - 13))
        if scenario.feedback_ber:
            lost = 1 - 0.3 * np.exp(0.1 * (snr_db - 13))
        chances = np.random.default_rng([seed, bool(scenario.feedback_ber)]).random(slots)
        outcomes = {"gain": np.ones(slots), "sent_bits": np.ones(slots, int)}
        outcomes |= {"block_errors": chances < lost, "transmissions": np.ones(slots, int)}
        point = Counts(0, snr_db)
        point.add(outcomes, slice(None))
        return point

    return measure


def test_gamma_is_found_and_its_interval_covers_the_truth():
    links = TESTS[1].following(2, "type1"), TESTS[1].random(2)
    rows = [conformance._gamma(made_up_link(seed), *links, 512) for seed in range(60)]
    assert np.mean([row["snr_db"] for row in rows]) == pytest.approx(13, abs=0.2)
    assert np.mean([row["gamma"] for row in rows]) == pytest.approx(3, abs=0.1)
    assert np.mean([row["gamma_low"] < 3 < row["gamma_high"] for row in rows]) > 0.9
    assert np.mean([row["gamma_high"] - row["gamma_low"] for row in rows]) < 1.3


def test_the_command_resumes_and_fails_a_scheme_that_reports_nothing(tmp_path, monkeypatch, capsys):
    narrow = pmi_tests._COMMON.replace(resource_blocks=2, estimator="ls", batch_size=32)
    monkeypatch.setattr(pmi_tests, "_COMMON", narrow)
    words = ["conformance", "--test", "1", "--rx", "2", "--out", str(tmp_path), "--slots"]
    assert main([*words, "32"]) in (0, 3)
    assert main([*words, "96"]) == 0
    text = capsys.readouterr().out
    assert "1 of 1 pass" in text and "no certification" in text and "Unconfirmed" in text
    (row,) = cp.run_conformance(tests=[1], rx=[2], slots=96).rows
    with (tmp_path / "conformance.csv").open() as file:
        assert float(next(csv.DictReader(file))["gamma"]) == pytest.approx(row["gamma"])
    assert row["gamma_low"] < row["gamma"] < row["gamma_high"] < 3

    assert main([*words, "96", "--scheme", "random"]) == 3
    assert "FAIL" in capsys.readouterr().out


@pytest.fixture
def made_up(monkeypatch):
    """Type-I has a gamma of 1, and any other scheme of 3 and a little for its seed."""

    def gamma(measure, following, random, slots):
        value = 1 if following.schemes == ("type1",) else 3 + following.seed / 10
        found = {"snr_db": -1.5, "gamma": value, "gamma_low": None, "gamma_high": None}
        return found | {"slots": slots}

    monkeypatch.setattr(conformance, "_gamma", gamma)


def stored(path, *names):
    with path.open() as file:
        return [tuple(row[name] for name in names) for row in csv.DictReader(file)]


def test_type1_is_a_control_that_decides_nothing(made_up, tmp_path, capsys):
    result = cp.run_conformance(["sum"], [4, 5, 6], [2])
    assert [row["test"] for row in result.rows] == [4, 5, 6]
    assert [(row["test"], row["scheme"]) for row in result.controls] == [(5, "type1"), (6, "type1")]
    assert main(["conformance", "--test", "5", "--rx", "2", "--out", str(tmp_path)]) == 0
    text = capsys.readouterr().out
    assert "1 of 1 pass" in text and "FAIL" in text.partition("Control")[2]
    assert stored(tmp_path / "controls.csv", "scheme", "passed") == [("type1", "False")]


def test_the_table_keeps_the_rows_of_other_seeds_and_tests(made_up, tmp_path):
    def table_after(**options):
        cp.run_conformance(**{"tests": [5], "rx": [2], "slots": 50} | options, out=tmp_path)
        return stored(tmp_path / "conformance.csv", "test", "seed", "slots", "snr_db")

    first = table_after()
    assert first == table_after() == [("5", "0", "50", "-1.5")]
    assert table_after(seed=1) == [*first, ("5", "1", "50", "-1.5")]
    assert table_after(tests=[6])[:1] == first
    assert [row[:3] for row in table_after(slots=80)] == [
        ("5", "1", "50"), ("6", "0", "50"), ("5", "0", "80")
    ]  # fmt: skip

    # Release 0.3.0 stored no seed.
    path = tmp_path / "conformance.csv"
    path.write_text("\n".join(line.rpartition(",")[0] for line in path.read_text().splitlines()))
    assert [row[:2] for row in table_after(seed=1)] == [("6", ""), ("5", ""), ("5", "1")]
    path.write_text("my,own\n1,2")
    with pytest.raises(ValueError, match=r"a conformance\.csv that was edited"):
        table_after()
    assert path.read_text() == "my,own\n1,2"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tests": [7]}, "tests must be one of"),
        ({"rx": [3]}, "rx must be one of"),
        ({"slots": 3}, "slots must be at least 24"),
        ({"schemes": ["etype2"]}, "eType-II has no wideband report"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        cp.run_conformance(**options, out=tmp_path / "new")
    assert not list(tmp_path.iterdir())
