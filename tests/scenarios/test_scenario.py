import dataclasses
import re
import runpy

import pytest

import sionna_cp as cp
from sionna_cp.scenarios.channel_config import ChannelShape
from sionna_cp.scenarios.resolving import resolve
from sionna_cp.scenarios.scenario import OPTIONS

CLEAN = 'channel = "cdl-b"\nspeed_kmh = 30.0\nsnr_db = [0.0, 2.0]\ntitle = "Größe"\n'


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode("utf-16-le"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("cdl-b", "CDL_B").replace("speed_kmh", "Speed-KMH").encode(),
        CLEAN.replace(".0", "").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content)
    wanted = cp.Scenario(channel="cdl-b", speed_kmh=30, snr_db=[0, 2], title="Größe")
    assert repr(cp.load_scenario(tmp_path / "s.toml")) == repr(wanted)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"speed = 3", "unknown key 'speed'. Did you mean speed_kmh"),
        (b"seed = 1\nchanel = 'cdl-a'", "line 2: unknown key 'chanel'. Did you mean channel"),
        (b"ports = 8\nPorts = 4", "line 2: ports is set twice"),
        (b"\n\nports = 8.5", "line 3: ports must be an integer, got 8.5"),
        (b"coderate = '0,5'", "coderate must be a finite number, got '0,5'"),
        (b"uncoded = 1", "uncoded must be true or false"),
        (b"snr_db = [1, nan]", "snr_db must be a finite number"),
        (b"channel = cdl-b", "line 1.*channel = cdl-b"),
        (b"", "is empty"),
        (b"[link]\nports = 8", "line 1: .link. is a table"),
        ("title = 'Größe'".encode("cp1252"), "line 1: the text is not UTF-8"),
    ],
)
def test_mistakes_name_the_line(tmp_path, content, message):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        cp.load_scenario(tmp_path / "s.toml")


def test_overrides_win_and_paths_follow_the_file(tmp_path):
    (tmp_path / "s.toml").write_text("channel_file = 'h.npy'\nseed = 1\nrx = 4")
    scenario = cp.load_scenario(tmp_path / "s.toml", seed=2)
    assert (scenario.channel_file, scenario.seed, scenario.rx) == (str(tmp_path / "h.npy"), 2, 4)
    assert cp.load_scenario(tmp_path / "s.toml", channel="cdl-a").channel_file is None


@pytest.mark.parametrize(
    ("options", "schemes"),
    [
        ({}, ("type1", "cp:k=2", "cp:k=4", "egt")),
        ({"ports": 10}, ("dft:oversampling=4", "cp:k=2", "cp:k=4", "egt")),
        ({"ports": 64, "panel_rows": 4}, ("dft:oversampling=4", "cp:k=1", "cp:k=2", "egt")),
        ({"ports": 4, "polarization": "single"}, ("dft:oversampling=4", "cp:k=1", "cp:k=4", "egt")),
    ],
)
def test_default_schemes(options, schemes):
    assert resolve(cp.Scenario(**options)).scenario.schemes == schemes


def test_feedback_bits_count_subbands_and_streams():
    schemes = ["type1", "cp:k=4", "refined:k=2", "egt", "random"]
    for streams, bits in [(1, [12, 56, 40, None, 0]), (2, [10, 112, 38, None, 0])]:
        setup = resolve(
            cp.Scenario(resource_blocks=26, subband_rbs=8, schemes=schemes, streams=streams)
        )
        assert [setup.feedback_bits(s) for s in setup.schemes] == bits


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"schemes": ["type1"], "polarization": "single"}, "no panel for single polarization"),
        ({"schemes": ["type1"], "panel_rows": 4}, r"panel_rows in \[1, 2\] for 8 ports, got 4"),
        ({"schemes": ["cp"]}, "needs k, as in cp:k=4"),
        ({"schemes": ["cp:K=2", "CP:k=2"]}, "twice"),
        ({"schemes": ["cp:k=2,kk=3"]}, "got 'kk'"),
        ({"schemes": ["tyep1"]}, "Did you mean type1"),
        ({"schemes": ["book.npy"]}, "name the scheme table:file=book.npy"),
        ({"schemes": [abs]}, "such as a TableCodebook, or a FeedbackCodec"),
        ({"schemes": ["refined:k=8"]}, "at most 33,554,432 codewords"),
        ({"ports": 7}, "ports must be a multiple of 2"),
        ({"ports": 300}, "ports must be between 2 and 256, got 300"),
        ({"streams": 3}, r"min\(rx, ports\) = 2, got 3"),
        ({"subband_rbs": 4}, "resource_blocks of 24 or more, got 6"),
        ({"subband_rbs": 4, "resource_blocks": 100}, "must be 8 or 16"),
        ({"tx_correlation": 0.5}, "applies only to the rayleigh channel"),
        ({"predicted": True}, "applies only with mcs"),
        ({"mcs": 28}, "between 2 and 27, got 28"),
        ({"ports": 256, "rx": 16, "resource_blocks": 275}, "at most 67,108,864"),
    ],
)
def test_what_cannot_run_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        resolve(cp.Scenario(**options))


def test_example_files_are_valid(repository):
    paths = sorted((repository / "examples").glob("*.toml"))
    setups = [resolve(cp.load_scenario(path)) for path in paths]
    assert [len(setup.schemes) for setup in setups] == [17, 3, 5, 7, 13, 12, 8, 4, 5]


def test_the_manual_and_the_docstring_describe_every_option(repository):
    page = (repository / "docs/options.md").read_text()
    written = runpy.run_path(str(repository / "docs/write_options.py"))["page"]()
    assert page == written, "Run docs/write_options.py."
    fields = [field.name for field in dataclasses.fields(cp.Scenario)]
    assert re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE) == list(OPTIONS) == fields
    assert re.findall(r"^(\w+) : ", cp.Scenario.__doc__, re.MULTILINE) == fields


def test_a_file_may_be_wider_than_nr():
    assert resolve(cp.Scenario(), ChannelShape(1, 2, 4092)).subbands.subcarriers == 4092


@pytest.mark.parametrize(
    ("name", "slip", "meant", "unit"),
    [
        ("delay_spread_ns", 300e-9, 300, "seconds"),
        ("delay_spread_ns", 0.3, 0, "microseconds"),
        ("horizontal_spacing", 0.043, 0.25, "metres"),
        ("sector_deg", 2.094, 5, "radians"),
    ],
)
def test_a_value_in_another_unit_draws_a_warning(name, slip, meant, unit):
    (warning,) = resolve(cp.Scenario(**{name: slip})).cautions
    assert warning.startswith(name) and f"looks like {unit}" in warning
    assert not resolve(cp.Scenario(**{name: meant})).cautions


def test_a_frequency_in_hertz_is_named_as_such():
    for options in ({"carrier_ghz": "3.5e9"}, {"subcarrier_spacing_khz": 30e3}):
        with pytest.raises(ValueError, match="looks like Hz"):
            cp.Scenario(**options)


def test_snrs_with_commas_are_refused_with_the_fix():
    with pytest.raises(ValueError, match="separate them with spaces"):
        cp.Scenario(snr_db="0,2,4")
