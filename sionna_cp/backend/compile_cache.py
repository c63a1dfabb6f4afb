"""A cache that keeps XLA's compiled code from one command to the next.

XLA reuses a stored program only for an identical computation. But it does not check the processor,
its own version or the file's integrity, and it fails if it cannot write. So XLA gets a temporary
folder, with links to only those cached programs that pass these checks. If it still fails there, as
on a full disk, the command restarts without a cache and resumes from its stored results.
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

# Each command reads all programs that match it, so a larger cache would cost more than it saves.
_MOST_BYTES = 2**28
_STORED = re.compile(r"[0-9a-f]{16}-[0-9a-f]{8}-.+")


@contextlib.contextmanager
def reusing_compiled_code() -> Iterator[None]:
    """Enable the cache for a process that loads TensorFlow inside the block and exits after it."""
    uncached = {**os.environ, "SIONNA_CP_CACHE": ""}
    xla_folder = None
    try:
        with _xla_folder() as xla_folder:
            yield
    except Exception as error:
        if xla_folder is None or str(xla_folder) not in str(error):
            raise
        print(
            f"sionna-cp: compiled code cannot be kept in {xla_folder.parent}, whose disk may be "
            "full. Resuming without the cache.",
            file=sys.stderr,
            flush=True,
        )
        # TensorFlow reads its flags only once, so only a new process can do without the folder.
        os.execve(sys.executable, sys.orig_argv, uncached)


@contextlib.contextmanager
def _xla_folder() -> Iterator[pathlib.Path | None]:
    """Yield the temporary folder that XLA is told to use, or None if the cache is off."""
    flags, xla_folder = os.environ.get("TF_XLA_FLAGS", ""), None
    with contextlib.ExitStack() as stack:
        # Without a home folder, a temporary folder or /proc/cpuinfo, the cache stays off.
        with contextlib.suppress(OSError, RuntimeError, ImportError):
            store, can_set_flags = (
                _cache_folder(),
                "persistent_cache" not in flags and flags[:1] in ("", "-"),
            )
            if store and can_set_flags and _has_room(tempfile.gettempdir()):
                fingerprint = _fingerprint()
                scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
                xla_folder = pathlib.Path(stack.enter_context(scratch))
                _link_valid_programs(store, fingerprint, xla_folder)
                stack.callback(_store_new_programs, xla_folder, fingerprint, store)
                os.environ["TF_XLA_FLAGS"] = (
                    f'{flags} --tf_xla_persistent_cache_directory="{xla_folder}" '
                    "--tf_xla_persistent_cache_device_types=CPU"
                ).strip()
        yield xla_folder


def _cache_folder() -> pathlib.Path | None:
    chosen = os.environ.get("SIONNA_CP_CACHE")
    if chosen is not None:
        return pathlib.Path(chosen).absolute() if chosen else None
    caches = os.environ.get("XDG_CACHE_HOME") or pathlib.Path.home() / ".cache"
    return pathlib.Path(caches, "sionna-cp").absolute()


def _has_room(folder: str) -> bool:
    """Whether XLA can use `folder`: it has space, no file size limit, and a quotable path."""
    import resource  # Windows lacks it.

    is_unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)[0] == resource.RLIM_INFINITY
    is_quotable = not {'"', "\\"} & set(folder)
    return is_unlimited and is_quotable and shutil.disk_usage(folder).free > 4 * _MOST_BYTES


def _fingerprint() -> str:
    """Return a hash of everything that the machine code depends on, besides the computation."""
    lines = pathlib.Path("/proc/cpuinfo").read_text().splitlines()
    processor = {line for line in lines if line.startswith(("model", "flags", "Features", "CPU "))}
    settings = {item for item in os.environ.items() if item[0].startswith(("XLA_", "TF_"))}
    spec = importlib.util.find_spec("tensorflow")
    installed = spec and spec.origin and (spec.origin, os.stat(spec.origin).st_mtime_ns)
    cores = len(os.sched_getaffinity(0))
    facts = sorted(processor), cores, sorted(settings), installed, library_versions()
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _name(fingerprint: str, program: pathlib.Path, xla_name: str) -> str:
    return f"{fingerprint}-{zlib.crc32(program.read_bytes()):08x}-{xla_name}"


def _link_valid_programs(store: pathlib.Path, fingerprint: str, xla_folder: pathlib.Path) -> None:
    """Link the matching cached programs into XLA's folder, and delete any with a bad checksum."""
    for program in store.glob(f"{fingerprint}-*-*.pb"):
        xla_name = program.name.split("-", 2)[2]
        with contextlib.suppress(OSError):
            if program.name == _name(fingerprint, program, xla_name):
                (xla_folder / xla_name).symlink_to(program)
            else:
                program.unlink()


def _store_new_programs(xla_folder: pathlib.Path, fingerprint: str, store: pathlib.Path) -> None:
    """Store the new programs, and drop the oldest beyond the limit."""
    with contextlib.suppress(OSError):
        store.mkdir(mode=0o700, parents=True, exist_ok=True)
        for program in xla_folder.glob("*.pb"):
            if not program.is_symlink():
                # Write atomically, because another command may be reading a file of this name.
                name = _name(fingerprint, program, program.name)
                shutil.copyfile(program, partial := store / f"{name}.{os.getpid()}")
                partial.replace(store / name)
        stored = {path: path.stat() for path in store.iterdir() if _STORED.fullmatch(path.name)}
        total = 0
        for path in sorted(stored, key=lambda path: -stored[path].st_mtime_ns):
            total += stored[path].st_size
            if total > _MOST_BYTES:
                path.unlink(missing_ok=True)
