"""No finished work is lost, and no restart or worker changes a count."""

import concurrent.futures
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from frameworks import generator_state

import sionna_cp as cp
from sionna_cp.results.storage import folders
from sionna_cp.studies import batches

PROGRESS = ("Loading", "Compiling", "Simulating")


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def stored_slots(folder):
    if not (folder / "results.json").exists():
        return 0
    return sum(point.slots for point in cp.load_result(folder).points)


@pytest.fixture
def ctrl_c():
    """Hear SIGINT, here and in children. A shell makes its background jobs ignore it."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


@pytest.fixture(scope="module")
def short(scenario):
    """An unbroken run in which one point stops on errors, and the others on slots."""
    return cp.run(scenario.replace(max_slots=600))


def test_points_stop_on_errors_or_slots(unbroken):
    low, middle, high = unbroken.points
    assert 100 <= low.block_errors < 108 and 100 <= middle.block_errors < 108
    assert low.slots < middle.slots < high.slots == 4000
    assert unbroken.complete


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.default_xla
def test_a_killed_run_resumes_to_the_same_counts(scenario_file, scenario, unbroken, tmp_path):
    command = [sys.executable, "-m", "sionna_cp", "compare", scenario_file, "--out", tmp_path]
    for signal_number, wait in [(signal.SIGKILL, 0), (signal.SIGINT, 0.1), (signal.SIGKILL, 0.6)]:
        before = stored_slots(tmp_path)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while stored_slots(tmp_path) == before:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.01)
            if not before:
                process.send_signal(signal.SIGSTOP)
                with pytest.raises(ValueError, match="Another run is writing"):
                    cp.run(scenario, tmp_path)
            time.sleep(wait)
            process.send_signal(signal_number)
            messages = process.communicate()[1]
        if signal_number == signal.SIGINT:
            assert process.returncode == 130 and not cp.load_result(tmp_path).complete
            words = *PROGRESS, "sionna-cp:"
            assert all(line.startswith(words) for line in messages.splitlines())
    assert cp.run(scenario, tmp_path).points == unbroken.points


def test_more_slots_and_points_extend_a_run(short, tmp_path):
    scenario = short.scenario
    first = cp.run(scenario.replace(slots=13, snr_db=[15]), tmp_path)
    assert [point.slots for point in first.points] == [13]
    cp.run(scenario.replace(max_slots=101, snr_db=[22, 5]), tmp_path)
    assert cp.run(scenario, tmp_path).rows() == short.rows()
    assert cp.run(scenario.replace(slots=5), tmp_path).rows() == short.rows()


def test_an_executor_gives_the_same_counts_and_leaves_sionnas_generator(short):
    state = generator_state()
    with concurrent.futures.ThreadPoolExecutor(3) as executor:
        assert cp.run(short.scenario, executor=executor).points == short.points
    assert generator_state() == state


@pytest.mark.default_xla
def test_two_dask_workers_give_the_same_counts_when_one_is_killed(scenario, unbroken):
    import distributed

    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        class Killer(cp.Progress):
            def update(self, done, activity):
                if done > 0.2 and victims:
                    os.kill(victims.pop(), signal.SIGKILL)

        result = cp.run(scenario.replace(scheduler=cluster.scheduler_address), progress=Killer())
    assert not victims and result.points == unbroken.points


def test_a_folder_of_other_work_is_left_untouched(scenario, unbroken, tmp_path):
    unbroken.save(tmp_path)
    before = snapshot(tmp_path)
    for attempt, message in [
        (lambda: cp.run(scenario.replace(seed=1), tmp_path), "seed is 0 there and 1 here.*--out"),
        (lambda: cp.run(scenario.replace(study="gain"), tmp_path), "from `compare`"),
        (lambda: cp.reproduce_paper(out=tmp_path), "from `compare`"),
        (lambda: cp.run(scenario.replace(slots=8)).save(tmp_path), "more slots of this scenario"),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()
    assert snapshot(tmp_path) == before


def test_a_truncated_or_later_result_is_refused_and_kept(scenario, unbroken, tmp_path):
    unbroken.save(tmp_path)
    path = tmp_path / "results.json"
    text = path.read_text()
    for content, message in [
        (text[:400], "truncated"),
        (text.replace('"block_errors"', '"other"'), "it lacks 'block_errors'"),
        (text.replace('"format_version": 7', '"format_version": 8'), "version 8.*Upgrade"),
    ]:
        path.write_text(content)
        with pytest.raises(ValueError, match=message):
            cp.run(scenario, tmp_path)
        assert path.read_text() == content


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_destroys_nothing(short, tmp_path):
    scenario = short.scenario
    cp.run(scenario.replace(slots=16), tmp_path)
    before = snapshot(tmp_path)
    (tmp_path / f".{folders.RESULTS}.partial").symlink_to("/dev/full")
    with pytest.raises(OSError, match=r"Cannot write .*results.json: No space left"):
        cp.run(scenario, tmp_path)
    assert snapshot(tmp_path) == before
    assert cp.run(scenario, tmp_path).points == short.points


def test_schemes_meet_the_same_channels_bits_and_noise(short):
    points = cp.run(short.scenario.replace(schemes=["random", "cp:k=1"], snr_db=[15])).points
    alone = short.points[1]
    assert (points[1].slots, points[1].bit_errors) != (points[0].slots, points[0].bit_errors)
    assert points[1].slots == alone.slots and points[1].gain == pytest.approx(alone.gain)
    assert points[1].bit_errors == alone.bit_errors


def test_the_waterfall_is_still_found_after_a_trial_at_one_snr(scenario, tmp_path):
    cp.run(scenario.replace(snr_db=[3.5], slots=8), tmp_path)
    result = cp.run(scenario.replace(snr_db=None, slots=64), tmp_path)
    rows = result.rows()
    assert 3.5 in result.scenario.snr_db and rows[0]["ber"] > 0.09 and rows[-1]["ber"] == 0
    assert cp.run(scenario.replace(snr_db=None, slots=64), tmp_path) == result


def test_an_added_scheme_is_the_only_one_simulated(scenario, tmp_path, monkeypatch):
    scenario = scenario.replace(max_slots=200)
    both = scenario.replace(schemes=["random", "cp:k=1"])
    wanted = cp.run(both)
    cp.run(scenario, tmp_path)
    simulated, run_job = set(), batches.run_job

    def watched(job, *more):
        simulated.update(point.scheme for point in job.order.points)
        return run_job(job, *more)

    monkeypatch.setattr(batches, "run_job", watched)
    found = cp.run(both, tmp_path)
    assert simulated == {0} and found.rows() == wanted.rows()
    assert found.differences() == wanted.differences()
    with pytest.raises(ValueError, match="schemes has 'random' there but not here"):
        cp.run(scenario, tmp_path)


def test_workers_with_other_versions_are_recorded_and_named(scenario, tmp_path):
    class Older(concurrent.futures.ThreadPoolExecutor):
        def submit(self, function, *jobs):
            def run(job):
                outcomes, versions = function(job)
                return outcomes, {**versions, "sionna": "1.1.0"} if job.order.batch else versions

            return super().submit(run if jobs else function, *jobs)

    with Older(1) as executor, pytest.warns(UserWarning, match=r"versions of sionna \(.*, 1.1.0\)"):
        cp.run(scenario.replace(slots=16), tmp_path, executor=executor)
    assert [w["sionna"] == "1.1.0" for w in cp.load_result(tmp_path).workers] == [False, True]


def test_a_dead_scheduler_gets_one_line(tmp_path):
    address = tmp_path / "scheduler.json"
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    scheduler = subprocess.Popen(
        [*dask, "scheduler", *local, "--port", "0", "--scheduler-file", address], **quiet
    )
    try:
        while not (address.exists() and address.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        command = [
            sys.executable,
            "-m",
            "sionna_cp",
            "gain",
            "--out",
            tmp_path / "out",
            "--scheduler",
        ]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(
            [*command, json.loads(address.read_text())["address"]], **pipes
        ) as run:
            assert "no workers yet" in run.stdout.readline()
            scheduler.kill()
            messages = run.communicate(timeout=120)[1].splitlines()
    finally:
        scheduler.kill()
    (line,) = [line for line in messages if not line.startswith(PROGRESS)]
    assert run.returncode == 1 and "stopped answering" in line and "same command again" in line


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_does_not_wait_for_compiled_code(scenario, tmp_path, monkeypatch):
    """The second batch stands for a call that Python cannot interrupt."""
    release, run_job = threading.Event(), batches.run_job

    def stuck(job, *controls):
        if job.order.batch == 1:
            os.kill(os.getpid(), signal.SIGINT)
            release.wait(60)
            finished.append(job)
        return run_job(job, *controls)

    finished = []
    monkeypatch.setattr(batches, "run_job", stuck)
    try:
        with pytest.raises(KeyboardInterrupt):
            cp.run(scenario, tmp_path)
        assert not finished and stored_slots(tmp_path) == 3 * 8
    finally:
        release.set()


def as_format_1(folder, **channels):
    """Rewrite a stored run as 0.1.0 would have."""
    record = json.loads((folder / "results.json").read_text())
    for name in ("codebooks", "independent_draws", "corrected", "notes", "decoder", "workers"):
        del record[name]
    for point in record["points"]:
        del point["trace"], point["doubtful"], point["backoff_db"], point["margin_shifts"]
    record |= {"format_version": 1, "channels": channels or record["channels"]}
    (folder / "results.json").write_text(json.dumps(record))


def test_counts_from_before_a_correction_open_but_are_not_added_to(scenario, tmp_path):
    np.save(tmp_path / "h.npy", np.exp(1j * np.arange(448.0) ** 2).reshape(16, 1, 1, 1, 2, 14, 1))
    for each, fault in [
        (scenario.replace(channel=None, channel_file=tmp_path / "h.npy"), "a whole slot of the"),
        (
            scenario.replace(uncoded=False, modulation="16qam", mcs=5, predicted=True),
            "predicted errors",
        ),
    ]:
        folder = tmp_path / "out"
        cp.run(each.replace(slots=8, max_slots=None), folder)
        as_format_1(folder)
        before, stored = snapshot(folder), cp.load_result(folder)
        assert fault in stored.summary() and stored.figures()
        with pytest.raises(ValueError, match=f"cannot be added to.*{fault}"):
            cp.run(each, folder)
        assert snapshot(folder) == before
        shutil.rmtree(folder)


def test_a_model_that_format_1_knew_loosely_goes_on_with_a_warning(tmp_path):
    from sionna.phy.channel import RayleighBlockFading

    model = RayleighBlockFading(1, 1, 1, 2)
    scenario = cp.Scenario(study="gain", schemes=["random"], resource_blocks=1, slots=4)
    known = cp.run(scenario, tmp_path, channel_model=model).channels
    as_format_1(tmp_path, model=known["model"], mean_power=known["mean_power"])
    for slots in (8, 12):
        with pytest.warns(UserWarning, match="only by its class and mean power"):
            result = cp.run(scenario.replace(slots=slots), tmp_path, channel_model=model)
        assert result.points[0].slots == slots
