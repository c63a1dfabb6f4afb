import pytest

import sionna_cp as cp
from sionna_cp.studies import paper as compute


def test_a_part_of_the_paper_reproduces(monkeypatch, tmp_path):
    """`benchmarks/commands.py` checks every point; each takes a second or two to compile."""
    wanted = {
        ("4", 10, "egt", None), ("4", 10, "cp", 11), ("4", 10, "dft", 4), ("4", 10, "psk", 18),
        ("5", 4, "egt", None), ("5", 4, "cp", 5), ("5", 4, "ap", 5),
    }  # fmt: skip
    points = compute.published_points()
    assert sum(point["paper_db"] is not None for point in points) == 106
    part = [p for p in points if (p["figure"], p["num_tx_ant"], p["scheme"], p["bits"]) in wanted]
    monkeypatch.setattr(compute, "published_points", lambda: part)
    monkeypatch.setattr(compute, "BOUND_ANTENNAS", (4,))
    result = cp.reproduce_paper(3000, out=tmp_path)

    assert len(result.rows()) == len(wanted)
    for row in result.rows():
        if row["scheme"] == "psk":
            assert row["gap_db"] < row["paper_gap_db"] - 0.8
        else:
            assert row["gap_db"] == pytest.approx(row["paper_gap_db"], abs=0.25)
        if (row["figure"], row["scheme"]) == ("5", "egt"):
            assert row["gain_db"] == pytest.approx(row["paper_db"], abs=0.2)
    assert [row["k"] for row in result.bounds] == [3, 4]
    assert all(r["error"] < r["error_bound"] for r in result.bounds)
    assert all(r["distortion"] < r["distortion_bound"] for r in result.bounds)
    assert cp.load_result(tmp_path) == result and "Table I" in result.summary()
    assert [path.stem for path in result.plot(tmp_path)] == ["figure-4", "figure-5", "bounds"]


def test_an_interrupted_paper_goes_on(monkeypatch, tmp_path):
    points = [
        p for p in compute.published_points() if p["scheme"] == "egt" and p["num_rx_ant"] == 1
    ][:2]
    monkeypatch.setattr(compute, "published_points", lambda: points)
    monkeypatch.setattr(compute, "BOUND_ANTENNAS", ())

    class Listener(cp.Progress):
        def __init__(self, limit):
            self.limit, self.heard = limit, []

        def update(self, done, activity):
            self.heard.append(done)
            if done > self.limit:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cp.reproduce_paper(10, out=tmp_path, progress=Listener(0))
    resumed = cp.reproduce_paper(10, out=tmp_path, progress=(listener := Listener(1)))
    assert listener.heard[0] == 0.45 and resumed == cp.reproduce_paper(10)
