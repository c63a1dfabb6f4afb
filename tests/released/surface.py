"""What a release offers, as plain values. As a script, it stores its names and flags."""

import contextlib
import inspect
import io
import json
import pathlib
import re
import sys

import numpy as np
from keras import ops
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp
from sionna_cp.cli.main import main


class TwoTones(cp.Codebook):
    """A user's codebook, written against the first release."""

    num_wideband_digits = 1

    def __init__(self, num_ant):
        self.num_ant = num_ant
        self.radices = (num_ant - 1, 3)

    def compute(self, pmi, precision):
        dtype = "complex64" if precision == "single" else "complex128"
        antennas = ops.convert_to_tensor((np.eye(self.num_ant) / np.sqrt(2)).astype(dtype))
        phases = ops.convert_to_tensor(np.exp(2j * np.pi * np.arange(3) / 3).astype(dtype))
        other = ops.take(phases, pmi[..., 1:], axis=0) * ops.take(antennas, pmi[..., 0] + 1, axis=0)
        return (antennas[0] + other)[..., None]

    def get_config(self):
        return {"num_ant": self.num_ant}


#: A codebook, and the streams that it serves.
CASES = {
    "cp": (cp.CPCodebook(8, 2), 1),
    "cp-two-streams": (cp.CPCodebook(8, 2, q=9, character=2), 2),
    "cp-tree": (cp.CPCodebook(8, 7), 1),
    "type1": (cp.Type1Codebook(2, 2, mode=2), 1),
    "type1-rank-2": (cp.Type1Codebook(4, rank=2), 2),
    "refined": (cp.RefinedCodebook(cp.DFTCodebook(8, 4), 1), 1),
    "psk": (cp.PSKCodebook(8, 2), 1),
    "own": (TwoTones(8), 1),
}


def parameters(function):
    """Return [name, kind, default] for each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_names(names):
    """Map names, and their classes' public members, to parameters or to None."""
    found = {}
    for name in names:
        thing = getattr(cp, name)
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        found[name] = parameters(thing) if callable(thing) and not is_error else None
        ours = [c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("sionna_cp")]
        for member in {m for c in ours for m in vars(c) if m[0] != "_" or m == "__call__"}:
            value = getattr(thing, member)
            found[f"{name}.{member}"] = parameters(value) if inspect.isfunction(value) else None
    return found


def flags():
    """Map each command to its flags."""
    found = {}
    for command in ("", "compare", "gain", "paper", "conformance", "plot"):
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([*command.split(), "--help"])
        found[command] = sorted(set(re.findall(r"(?:^  |, )(--[a-z-]+)", text.getvalue(), re.M)))
    return found


def arguments(name):
    """Return what a case's layers are built from."""
    codebook, streams = CASES[name]
    grid = ResourceGrid(2, 8, 30e3, 1, streams, num_guard_carriers=(1, 0), dc_null=True)
    return codebook, grid, StreamManagement(np.array([[1]]), streams), 4


def outputs(name, x, h):
    """Return the PMIs, bits, precoded grid and effective channel of a case."""
    (codebook, streams), shared = CASES[name], arguments(name)
    pmi = cp.CodebookSearch(*shared)(h, 0.1)
    precoded = cp.LimitedFeedbackPrecoder(*shared, True)(x[:, :, :streams], h, 0.1)
    return [np.asarray(y) for y in (pmi, cp.FeedbackQuantizer(codebook)(pmi), *precoded)]


if __name__ == "__main__":
    stem = pathlib.Path(__file__).with_name(sys.argv[1])
    names = public_names([*cp.__all__, "Link"])
    lines = [f"{json.dumps(name)}: {json.dumps(names[name])}" for name in sorted(names)]
    text = f'{{"flags": {json.dumps(flags())},\n"names": {{\n' + ",\n".join(lines) + "\n}}\n"
    pathlib.Path(f"{stem}.json").write_text(text)
