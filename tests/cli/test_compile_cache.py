import os
import pathlib
import re
import subprocess
import sys
import types

import pytest

import sionna_cp as cp
from sionna_cp.backend import compile_cache
from sionna_cp.backend.compile_cache import reusing_compiled_code

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux keeps compiled code")


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("SIONNA_CP_CACHE", str(tmp_path / "a store"))
    monkeypatch.setenv("TF_XLA_FLAGS", "")
    monkeypatch.setattr("shutil.disk_usage", lambda _: types.SimpleNamespace(free=2**40))
    return tmp_path / "a store"


def command(**programs):
    """Act as XLA in one command: store `programs`, and return those that were offered."""
    with reusing_compiled_code():
        folder = pathlib.Path(re.search('"(.*)"', os.environ["TF_XLA_FLAGS"])[1])
        offered = {path.stem: path.read_text() for path in folder.iterdir()}
        for name, code in programs.items():
            (folder / f"{name}.pb").write_text(code)
    os.environ["TF_XLA_FLAGS"] = ""
    assert not folder.exists()
    return offered


def test_a_damaged_program_is_not_offered(store):
    assert command(a="first", b="second") == {}
    next(store.glob("*-a.pb")).write_text("firsT")
    assert command(a="again") == {"b": "second"}
    assert command() == {"a": "again", "b": "second"}


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true"),
        lambda patch: patch.setattr(compile_cache, "library_versions", lambda: {"tensorflow": "3"}),
        lambda patch: patch.setattr(os, "sched_getaffinity", lambda _: range(999)),
    ],
)
def test_programs_of_another_setting_are_kept_but_not_offered(store, change):
    command(a="first")
    with pytest.MonkeyPatch.context() as patch:
        change(patch)
        assert command() == {}
    assert command() == {"a": "first"}


def test_only_the_oldest_of_its_own_files_are_dropped(store, monkeypatch):
    monkeypatch.setattr(compile_cache, "_MOST_BYTES", 10)
    command(a="first", b="other")
    (store / "notes.txt").write_text("Not a program.")
    for old in (*store.glob("*-a.pb"), store / "notes.txt"):
        os.utime(old, (0, 0))
    command(c="third")
    assert command() == {"b": "other", "c": "third"} and (store / "notes.txt").exists()


def test_a_store_that_cannot_be_written_does_no_harm(store):
    store.write_text("A file, which even root cannot write into as a folder.")
    assert command(a="first") == command() == {}


@pytest.mark.parametrize(
    ("name", "value"),
    [("SIONNA_CP_CACHE", ""), ("TF_XLA_FLAGS", "--tf_xla_persistent_cache_directory=mine")],
)
def test_the_users_choice_stands(store, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    before = dict(os.environ)
    with reusing_compiled_code():
        assert dict(os.environ) == before
    assert not store.exists()


@pytest.mark.parametrize(("name", "free"), [('a"b', 2**40), ("full", 2**20)])
def test_xla_gets_no_folder_that_it_could_not_use(store, monkeypatch, tmp_path, name, free):
    (tmp_path / name).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / name))
    monkeypatch.setattr("shutil.disk_usage", lambda _: types.SimpleNamespace(free=free))
    with reusing_compiled_code():
        assert not os.environ["TF_XLA_FLAGS"]


@pytest.mark.backend("tensorflow")
@pytest.mark.default_xla
def test_a_repeated_command_compiles_nothing_and_another_is_not_misled(store, tmp_path):
    def points(out, channel, *flags):
        words = f"gain --scheme cp:k=1 --ports 4 --slots 8 --channel {channel}".split()
        subprocess.run(
            [sys.executable, "-m", "sionna_cp", *words, *flags, "--out", tmp_path / out], check=True
        )
        return cp.load_result(tmp_path / out)

    def stored():
        return {path.name: path.stat().st_mtime_ns for path in store.iterdir()}

    first, programs = points("first", "rician"), stored()
    assert programs
    assert points("again", "rician").points == first.points and stored() == programs
    # This differs from the stored programs in constants alone.
    other = points("other", "rician", "--k-factor-db", "3")
    assert other.points != first.points
    assert other.points == cp.run(other.scenario.replace(out=None)).points


@pytest.mark.backend("tensorflow")
@pytest.mark.default_xla
def test_a_command_whose_cache_fails_on_the_way_finishes_without_it(store, tmp_path):
    code = """
import os, re, shutil, sys
from sionna_cp.cli import main, console

def lose_the_folder(self, done, activity):
    if lent := re.search('"(.*)"', os.environ["TF_XLA_FLAGS"]):
        if os.path.isdir(lent[1]):
            shutil.rmtree(lent[1])
            open(lent[1], "w").close()

console.ConsoleProgress.update = lose_the_folder
sys.exit(main.main())
"""
    words = f"gain --scheme random --channel rayleigh --slots 8 --out {tmp_path / 'out'}".split()
    env = {**os.environ, "TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, env=env)
    assert done.returncode == 0 and b"Resuming without the cache" in done.stderr, done.stderr
    assert cp.load_result(tmp_path / "out").complete


def test_a_kernel_runs_where_numba_cannot_store_it(monkeypatch):
    from sionna_cp.link.compiled import jit

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(jit.FunctionCache, "save_overload", full)
    monkeypatch.setattr(jit.FunctionCache, "load_overload", full)
    assert jit.kernel(lambda x: x + 1)(2) == 3
