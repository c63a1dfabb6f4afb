"""Running this code and a release in turns. It needs the git history, and an idle machine."""

import contextlib
import json
import os
import pathlib
import subprocess
import sys
import tempfile
import time

ROOT = pathlib.Path(__file__).resolve().parent.parent
TURNS = 3


@contextlib.contextmanager
def released(commit):
    """Yield a folder with the code of a commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def serve():
    """Run each scenario that arrives, and answer with seconds a slot and resident MB."""
    import warnings

    import sionna_cp as cp

    warnings.simplefilter("ignore")
    for line in sys.stdin:
        start = time.perf_counter()
        result = cp.run(cp.Scenario(**json.loads(line)))
        seconds = (time.perf_counter() - start) / sum(point.slots for point in result.points)
        pages = int(pathlib.Path("/proc/self/statm").read_text().split()[1])
        print(json.dumps([seconds, pages * os.sysconf("SC_PAGE_SIZE") / 2**20]), flush=True)


@contextlib.contextmanager
def server(code):
    """Yield a function that runs a scenario in one lasting process with this `code`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    env = {**os.environ, "PYTHONPATH": str(code)}
    with subprocess.Popen([sys.executable, __file__], env=env, text=True, **pipes) as process:

        def ask(options):
            print(json.dumps(options), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


def in_turns(*runs):
    """Return each run's seconds a slot, turn by turn, after a first turn that compiles."""
    return list(
        zip(
            *[[ask(options)[0] for ask, options in runs] for _ in range(1 + TURNS)][1:], strict=True
        )
    )


def ratios(first, second, scale=1.0):
    return ", ".join(f"{scale * a / b:.3g}" for a, b in zip(first, second, strict=True))


if __name__ == "__main__":
    serve()
