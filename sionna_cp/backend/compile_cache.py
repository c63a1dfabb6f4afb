"""Keeping XLA's compiled code from one command to the next.

XLA uses a stored program only for the very same computation. It does not check the processor, its
own version or the stored bytes, and it fails where it cannot write. So it gets a temporary folder,
with links to just those programs that pass these checks. If it still fails there, as on a disk that
has filled, the command starts again without a cache, and resumes from its stored results.
"""

import contextlib
import hashlib
import importlib.util
import os
import pathlib
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator

from sionna_cp.environment import library_versions

# Every command reads the programs that fit it, so more would cost more time than they save.
_MOST_BYTES = 2**28
_STORED = re.compile(r"[0-9a-f]{16}-[0-9a-f]{8}-.+")


@contextlib.contextmanager
def reusing_compiled_code() -> Iterator[None]:
    """Serve a process that loads TensorFlow within the block, and ends after it."""
    uncached = {**os.environ, "SIONNA_CP_CACHE": ""}
    lent = None
    try:
        with _lending() as lent:
            yield
    except Exception as error:
        if lent is None or str(lent) not in str(error):
            raise
        print(
            f"sionna-cp: compiled code cannot be kept in {lent.parent}, whose disk may be full. "
            "Resuming without the cache.",
            file=sys.stderr,
            flush=True,
        )
        # TensorFlow reads its flags only once, so only a new process can do without the folder.
        os.execve(sys.executable, sys.orig_argv, uncached)


@contextlib.contextmanager
def _lending() -> Iterator[pathlib.Path | None]:
    """Yield the folder that XLA is told to use, or None if it gets none."""
    flags, lent = os.environ.get("TF_XLA_FLAGS", ""), None
    with contextlib.ExitStack() as stack:
        # Without a home, a temporary folder or Linux's list of processors, all is compiled anew.
        with contextlib.suppress(OSError, RuntimeError, ImportError):
            store, is_free = _store(), "persistent_cache" not in flags and flags[:1] in ("", "-")
            if store and is_free and _can_take_programs(tempfile.gettempdir()):
                stamp = _stamp()
                scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
                lent = pathlib.Path(stack.enter_context(scratch))
                _lend(store, stamp, lent)
                stack.callback(_keep, lent, stamp, store)
                os.environ["TF_XLA_FLAGS"] = (
                    f'{flags} --tf_xla_persistent_cache_directory="{lent}" '
                    "--tf_xla_persistent_cache_device_types=CPU"
                ).strip()
        yield lent


def _store() -> pathlib.Path | None:
    chosen = os.environ.get("SIONNA_CP_CACHE")
    if chosen is not None:
        return pathlib.Path(chosen).absolute() if chosen else None
    caches = os.environ.get("XDG_CACHE_HOME") or pathlib.Path.home() / ".cache"
    return pathlib.Path(caches, "sionna-cp").absolute()


def _can_take_programs(folder: str) -> bool:
    import resource  # Windows lacks it.

    is_unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)[0] == resource.RLIM_INFINITY
    is_quotable = not {'"', "\\"} & set(folder)
    return is_unlimited and is_quotable and shutil.disk_usage(folder).free > 4 * _MOST_BYTES


def _stamp() -> str:
    """Name all that machine code depends on, besides the computation."""
    lines = pathlib.Path("/proc/cpuinfo").read_text().splitlines()
    processor = {line for line in lines if line.startswith(("model", "flags", "Features", "CPU "))}
    settings = {item for item in os.environ.items() if item[0].startswith(("XLA_", "TF_"))}
    spec = importlib.util.find_spec("tensorflow")
    installed = spec and spec.origin and (spec.origin, os.stat(spec.origin).st_mtime_ns)
    cores = len(os.sched_getaffinity(0))
    facts = sorted(processor), cores, sorted(settings), installed, library_versions()
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _name(stamp: str, program: pathlib.Path, xla_name: str) -> str:
    return f"{stamp}-{zlib.crc32(program.read_bytes()):08x}-{xla_name}"


def _lend(store: pathlib.Path, stamp: str, lent: pathlib.Path) -> None:
    for program in store.glob(f"{stamp}-*-*.pb"):
        xla_name = program.name.split("-", 2)[2]
        with contextlib.suppress(OSError):
            if program.name == _name(stamp, program, xla_name):
                (lent / xla_name).symlink_to(program)
            else:
                program.unlink()


def _keep(lent: pathlib.Path, stamp: str, store: pathlib.Path) -> None:
    """Store the new programs, and drop the oldest beyond the limit."""
    with contextlib.suppress(OSError):
        store.mkdir(mode=0o700, parents=True, exist_ok=True)
        for program in lent.glob("*.pb"):
            if not program.is_symlink():
                # Another command may be reading the file of this name, so it is never half written.
                name = _name(stamp, program, program.name)
                shutil.copyfile(program, partial := store / f"{name}.{os.getpid()}")
                partial.replace(store / name)
        stored = {path: path.stat() for path in store.iterdir() if _STORED.fullmatch(path.name)}
        total = 0
        for path in sorted(stored, key=lambda path: -stored[path].st_mtime_ns):
            total += stored[path].st_size
            if total > _MOST_BYTES:
                path.unlink(missing_ok=True)
