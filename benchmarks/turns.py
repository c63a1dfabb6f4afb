"""Running this code and a release in turns. It needs the git history, and an idle machine."""

import contextlib
import json
import os
import pathlib
import subprocess
import sys
import tempfile
import time

import numpy as np

ROOT = pathlib.Path(__file__).resolve().parent.parent
TURNS = int(os.environ.get("TURNS", "3"))


@contextlib.contextmanager
def released(commit):
    """Yield a folder with the code of a commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def qpsk_codec(cp):
    """Return a codec that sends the quadrant of each of 8 ports, on the first receive antenna."""

    def encode(h, no):
        mean = h[:, :, 0].mean(axis=1)
        return np.hstack([mean.real > 0, mean.imag > 0])

    def decode(bits):
        return (bits[:, :8] - 0.5 - 1j * (bits[:, 8:] - 0.5))[:, None, :, None]

    return cp.FeedbackCodec(encode, decode, num_bits=16, num_ant=8)


def serve():
    """Run each scenario that arrives, and answer with seconds a slot, resident MB and counts."""
    import warnings

    import sionna_cp as cp

    warnings.simplefilter("ignore")
    for options in map(json.loads, sys.stdin):
        if "codec" in options.get("schemes", ()):
            options["schemes"][options["schemes"].index("codec")] = qpsk_codec(cp)
        start = time.perf_counter()
        result = cp.run(cp.Scenario(**options))
        seconds = (time.perf_counter() - start) / sum(point.slots for point in result.points)
        pages = int(pathlib.Path("/proc/self/statm").read_text().split()[1])
        megabytes = pages * os.sysconf("SC_PAGE_SIZE") / 2**20
        print(json.dumps([seconds, megabytes, list(map(vars, result.points))]), flush=True)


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
