"""Each point of a sweep is the run that it would be alone, however the sweep is carried out."""

import concurrent.futures
import csv

import numpy as np
import pytest
import scipy.special

import sionna_cp as cp
from sionna_cp.cli.main import main
from sionna_cp.studies import batches

AGEING = cp.Scenario(
    study="gain", channel="rayleigh", ports=4, rx=1, schemes=["type1", "mrt"], feedback_delay=4,
    slots=64, batch_size=32,
)  # fmt: skip
OVER = {"speed_kmh": [3, 30], "seed": [1, 2]}


@pytest.fixture(scope="module")
def swept():
    return cp.sweep(AGEING, OVER)


@pytest.fixture
def jobs(monkeypatch):
    """The jobs that have been run in this process."""
    seen, run_job = [], batches.run_job

    def watched(job, *more):
        seen.append(job)
        return run_job(job, *more)

    monkeypatch.setattr(batches, "run_job", watched)
    return seen


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_each_point_is_the_run_alone(swept):
    settings = [{"speed_kmh": speed, "seed": seed} for speed in (3, 30) for seed in (1, 2)]
    alone = [(setting, cp.run(AGEING.replace(**setting))) for setting in settings]
    assert swept.rows() == [x | row for x, run in alone for row in run.rows()]
    assert swept.differences() == [x | row for x, run in alone for row in run.differences()]
    assert len({row["gain_db"] for row in swept.rows()}) == 8


def test_mrt_ages_as_the_bessel_function_says():
    speeds = [5, 20, 40, 60]
    result = cp.sweep(AGEING.replace(schemes=["mrt"], slots=4096), {"speed_kmh": speeds})
    doppler_hz = np.array(speeds) / 3.6 * 3.5e9 / 299_792_458
    correlation = scipy.special.j0(2 * np.pi * doppler_hz * 4 * 0.5e-3)
    wanted = 10 * np.log10(1 + 3 * correlation**2)
    np.testing.assert_allclose([row["gain_db"] for row in result.rows()], wanted, atol=0.2)


def test_one_folder_holds_it_and_more_values_extend_it(swept, tmp_path, jobs):
    cp.sweep(AGEING.replace(slots=32), {"speed_kmh": [30], "seed": [1, 2]}, tmp_path)
    jobs.clear()
    result = cp.sweep(AGEING, OVER, tmp_path)
    assert result.rows() == swept.rows() and len(jobs) == 8 - 2
    assert cp.load_result(tmp_path) == result and result.complete
    with (tmp_path / "results.csv").open() as file:
        table = list(csv.DictReader(file))
    assert [(float(x["speed_kmh"]), int(x["seed"]), x["scheme"]) for x in table] == [
        (x["speed_kmh"], x["seed"], x["scheme"]) for x in swept.rows()
    ]

    jobs.clear()
    fewer = cp.sweep(AGEING, {"seed": [2], "speed_kmh": [3]}, tmp_path)
    assert not jobs and len(fewer.runs) == len(cp.load_result(tmp_path).runs) == 4


def test_an_interrupted_sweep_resumes(swept, tmp_path, jobs):
    class Impatient(cp.Progress):
        def update(self, done, activity):
            if len(jobs) == 5:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cp.sweep(AGEING, OVER, tmp_path, progress=Impatient())
    stored = cp.load_result(tmp_path)
    assert not stored.complete and "speed_kmh = 30, seed = 2" in stored.summary()
    assert stored.figure("gain_db", "speed_kmh").axes[0].lines
    assert cp.sweep(AGEING, OVER, tmp_path).rows() == swept.rows() and len(jobs) == 8


def test_workers_give_the_same_counts(swept):
    distributed = pytest.importorskip("distributed")
    with concurrent.futures.ThreadPoolExecutor(2) as threads:
        assert cp.sweep(AGEING, OVER, executor=threads).rows() == swept.rows()
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        on_dask = AGEING.replace(scheduler=cluster.scheduler_address)
        assert cp.sweep(on_dask, OVER).rows() == swept.rows()


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"ports": [4, 10]}, "At ports = 10: .*Type-I"),
        ({"speed_kmh": [3, -1]}, "speed_kmh must be"),
        ({"sped_kmh": [3]}, "unknown key 'sped_kmh'.*speed_kmh"),
        ({"speed_kmh": 3}, "must be a list, got 3"),
        ({"speed_kmh": []}, "at least one value"),
        ({"channel": "uma"}, "must be a list"),
        ({"speed_kmh": [3], "Speed-KMH": [4]}, "swept twice"),
        ({"study": ["gain", "compare"]}, "study cannot be swept"),
        ({"seed": range(10_001)}, "at most 10,000"),
        ({}, "over must map options"),
    ],
)
def test_every_point_is_checked_before_the_first_starts(over, message, tmp_path, jobs):
    with pytest.raises(ValueError, match=message):
        cp.sweep(AGEING, over, tmp_path / "out")
    assert not jobs and not list(tmp_path.iterdir())


def test_a_folder_with_other_results_is_left_alone(swept, tmp_path):
    swept.save(tmp_path / "sweep")
    swept.runs[0].save(tmp_path / "run")
    before = [snapshot(folder) for folder in sorted(tmp_path.iterdir())]
    refused = {
        "a sweep over speed_kmh and seed": lambda x: cp.sweep(AGEING, {"seed": [1]}, x / "sweep"),
        "feedback_delay": lambda x: cp.sweep(AGEING.replace(feedback_delay=1), OVER, x / "sweep"),
        "sweep": lambda x: cp.run(AGEING, x / "sweep"),
        "gain": lambda x: cp.sweep(AGEING, OVER, x / "run"),
        "a run at speed_kmh = 3, seed = 2": lambda x: cp.SweepResult(
            swept.settings[:1], swept.runs[:1]
        ).save(x / "sweep"),
    }
    for message, attempt in refused.items():
        with pytest.raises(ValueError, match=message):
            attempt(tmp_path)
    assert [snapshot(folder) for folder in sorted(tmp_path.iterdir())] == before


@pytest.mark.filterwarnings("ignore:.*resource_blocks = 24 has no effect")
def test_default_bits_follow_the_ports_and_subbands():
    """The sum has Type-I's bits, which are 5 or 6, or 3 or 4 and then 2 for each subband."""
    scenario = AGEING.replace(schemes=["type1", "sum"], resource_blocks=24, slots=1)
    rows = cp.sweep(scenario, {"ports": [4, 8], "subband_rbs": [None, 4]}).rows()
    assert [row["feedback_bits"] for row in rows] == [5, 5, 15, 15, 6, 6, 16, 16]


def test_a_scenario_file_sweeps_lists_and_flags_add_to_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(
        'channel = "rayleigh"\nports = 4\nrx = 1\nfeedback_delay = 4\nslots = 64\nbatch_size = 32\n'
        '[sweep]\nschemes = [["type1", "mrt"], ["mrt"]]\nspeed_kmh = [100]\n'
    )
    assert main(["gain", "s.toml", "--sweep", "speed-kmh=3,30", "--seed", "1"]) == 0
    assert "== schemes = type1 mrt, speed_kmh = 30 ==" in capsys.readouterr().out
    (folder,) = (tmp_path / "results").iterdir()
    rows = cp.load_result(folder).rows()
    wanted = cp.run(AGEING.replace(speed_kmh=30, seed=1)).rows()[1]["gain_db"]
    assert len(rows) == 6 and rows[3]["gain_db"] == rows[5]["gain_db"] == wanted
    assert {"gain.png", "sgcs.png"} <= set(snapshot(folder))

    assert main(["gain", "s.toml", "--sweep", "speed_kmh=60", "--seed", "1"]) == 0
    assert list((tmp_path / "results").iterdir()) == [folder]
    assert len(cp.load_result(folder).runs) == 6
    with pytest.warns(UserWarning, match="load_sweep"):
        cp.load_scenario("s.toml")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("gain --speed-kmh 3 30", "--sweep speed_kmh=3,30"),
        ("gain --speed-kmh 3 30 120", "--sweep speed_kmh=3,30,120"),
        ("gain --speed-kmh 3,30", "--sweep speed_kmh=3,30"),
        ("gain --sweep speed_kmh", "as in --sweep speed_kmh=3,30"),
        ("gain --sweep schemes=type1,mrt", "scenario file"),
        ("gain --sweep ports=4,x", "ports must be"),
        ("gain --sweep ports=4 --sweep ports=8 --ports 16", "ports"),
    ],
)
def test_the_command_line_points_to_sweep(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_the_csi_rs_has_its_own_snr():
    """MRT on a flat channel's estimate has the gain 1 + (ports - 1) / (1 + no) on average."""
    scenario = AGEING.replace(
        schemes=["mrt"], feedback_delay=0, snr_db=[-10, 20], resource_blocks=1, slots=4096,
        batch_size=1024,
    )  # fmt: skip
    rows = cp.sweep(scenario, {"csi_snr_db": [None, -5, 5]}).rows()
    csi_snrs_db = np.array([-10, 20, -5, -5, 5, 5])
    wanted = 10 * np.log10(1 + 3 / (1 + 10 ** (-csi_snrs_db / 10)))
    np.testing.assert_allclose([row["gain_db"] for row in rows], wanted, atol=0.15)
    assert rows[2]["gain_db"] == rows[3]["gain_db"] and rows[2]["sum_rate"] < rows[3]["sum_rate"]
