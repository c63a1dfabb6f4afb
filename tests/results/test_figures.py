"""Figures show the rows' own values, follow the user's settings, and fit a paper's column."""

import itertools
import re

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import sionna_cp as cp
from sionna_cp.cli.main import main
from sionna_cp.scenarios.resolving import resolve


@pytest.fixture(scope="module")
def folder(repository):
    """A sweep of `compare` over two speeds and two delays, with three schemes at two SNRs."""
    return repository / "tests/results/format-6"


@pytest.fixture(scope="module")
def result(folder):
    return cp.load_result(folder)


def curves(figure):
    return [list(zip(*line.get_data(), strict=True)) for line in figure.axes[0].lines]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_each_scheme_has_a_curve_for_each_setting_with_its_intervals(result):
    figure = result.figure("sgcs", "speed_kmh", only={"snr_db": 6})
    rows = [row for row in result.rows() if row["snr_db"] == 6]
    wanted = [
        [(x["speed_kmh"], x["sgcs"]) for x in rows if (x["scheme"], x["feedback_delay"]) == key]
        for key in itertools.product(result.runs[0].scenario.schemes, (1, 4))
    ]
    assert curves(figure) == wanted and all(len(curve) == 2 for curve in wanted)
    (axes,) = figure.axes
    bars = {tuple(bar.get_segments()[0].ravel()) for bar in axes.collections[::2]}
    assert bars == {tuple(caps.get_offsets().ravel()) for caps in axes.collections[1::2]}
    assert bars == {(x["speed_kmh"], x["sgcs_low"], x["speed_kmh"], x["sgcs_high"]) for x in rows}
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Speed (km/h)", "SGCS")
    assert legend(axes)[-2:] == ["Feedback delay 1 slot", "Feedback delay 4 slots"]
    looks = {(x.get_marker(), x.get_linestyle()) for x in axes.lines}
    assert len(looks) == len(wanted)  # They differ in black and white too.


def test_one_family_is_one_curve_against_the_bits(result):
    run = result.run_at({"speed_kmh": 3.0, "feedback_delay": 1})
    small, large = (x for x in run.rows() if x["snr_db"] == 6 and x["scheme"] != "type1")
    figure = run.figure("throughput_mbps", "feedback_bits", only={"snr_db": 6})
    assert curves(figure)[1] == [(3, small["throughput_mbps"]), (8, large["throughput_mbps"])]


def test_data_bits_are_not_taken_for_feedback_bits(result):
    assert result.figure("throughput_mbps", "bits").axes[0].get_xlabel() == "Data bits sent"


@pytest.fixture
def unquantised():
    result = cp.Result.start(resolve(cp.Scenario(study="gain", schemes=["mrt"])), None)
    result.add_snr_points([None])
    result.points[0].add({"gain": np.array([9.0, 11.0])}, slice(None))
    return result


def test_unquantised_feedback_alone_is_a_level(unquantised):
    assert curves(unquantised.figures()["gain"]) == [[(0, 10), (1, 10)]]


def test_a_gain_study_says_where_to_get_a_throughput(unquantised):
    with pytest.raises(ValueError, match="throughput_mbps needs a compare study"):
        unquantised.figure("throughput_mbps")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": "gian_db"}, "y must be .*gain_db"),
        ({"y": "bler", "x": "ports"}, "x must be .*speed_kmh"),
        ({"y": "bler", "x": "speed"}, "Did you mean speed_kmh"),
        ({"y": "bler", "only": {"snr_db": 7}}, "No row has snr_db = 7.* 0, 6"),
        ({"y": "bler", "only": {"ports": 4}}, "only must be"),
    ],
)
def test_a_bad_choice_lists_the_good_ones(result, arguments, message):
    with pytest.raises(ValueError, match=message):
        result.figure(**arguments)


def test_the_users_axes_and_settings_are_kept(result):
    settings = {"figure.figsize": (9, 7), "axes.prop_cycle": matplotlib.cycler(color="rgb")}
    with matplotlib.rc_context(settings | {"lines.linewidth": 4}):
        figure = result.figure("gain_db")
    line = figure.axes[0].lines[0]
    assert (figure.get_figwidth(), line.get_color(), line.get_linewidth()) == (9, "r", 4)

    own = Figure()
    left, right = own.subplots(1, 2)
    right.set_title("Mine")
    right.plot([0, 1], [5, 6], label="A bound")
    assert result.runs[0].figure("gain_db", ax=right) is own
    assert not left.lines and right.get_title() == "Mine"
    assert legend(right)[0] == "A bound" and len(legend(right)) == len(right.lines) == 4


def test_the_paper_style_fits_a_column_with_nothing_clipped(result):
    with matplotlib.style.context("sionna_cp.paper"):
        for figure in result.figures().values():
            figure.draw_without_rendering()
            (axes,), width, height = figure.axes, *figure.get_size_inches()
            box, below = figure.get_tightbbox(), axes.get_legend().get_window_extent()
            assert width == 3.5 and box.x0 >= 0 and box.y0 >= 0
            assert box.x1 <= width and box.y1 <= height
            assert below.y1 <= axes.xaxis.label.get_window_extent().y0


def test_the_command_draws_for_a_paper_without_type_3_fonts(folder, tmp_path):
    before = dict(matplotlib.rcParams)
    flags = "--y bler --x speed_kmh --only snr_db=6 --style paper --format pdf"
    assert main(["plot", str(folder), "--out", str(tmp_path), *flags.split()]) == 0
    pdf = (tmp_path / "bler-vs-speed_kmh.pdf").read_bytes()
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == 3.5 * 72
    assert dict(matplotlib.rcParams) == before


def test_several_folders_combine_into_a_sweep(result, tmp_path):
    names = [tmp_path / name for name in "abcd"]
    for name, run in zip(names, result.runs, strict=True):
        run.save(name)
    assert cp.load_result(names).rows() == result.rows()
    assert main(["plot", *map(str, names), "--y", "sgcs", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "sgcs.png").exists()

    # Two runs with the same options but other counts must not be joined into one curve.
    other = cp.load_result(names[0])
    other.points[0].gain *= 2
    other.save(tmp_path / "e")
    both = cp.load_result([names[0], tmp_path / "e"])
    assert len(curves(both.figure("gain_db"))) == 6
    assert np.unique([row["folder"] for row in both.rows()]).size == 2
