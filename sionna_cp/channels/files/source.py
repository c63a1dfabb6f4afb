"""Channels from the user's file."""

import hashlib
import itertools
import math
import pathlib
import tempfile
import weakref

import numpy as np

from sionna_cp.channels.files import axes as channel_axes
from sionna_cp.channels.files.arrays import FileProblem, StoredArray, open_array
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.setup import MAX_SLOT_ELEMENTS, SYMBOLS, ChannelShape

_CHUNK_ELEMENTS = 1 << 20


class FileChannels:
    """The draws of a file, scaled to unit mean power as a whole.

    One pass checks the file in pieces and copies it, draw by draw, to a temporary file. Batches
    then take draws from all over it, because a point that stops early must not see only the
    start of a sorted file.
    """

    def __init__(self, scenario: Scenario) -> None:
        path, names = pathlib.Path(str(scenario.channel_file)), channel_axes.named_axes(scenario)
        self._copy = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._copy.close)
        with open_array(path, scenario.channel_variable) as array:
            sizes = channel_axes.axis_sizes(array, names)
            full = {name: sizes.get(name, 1) for name in channel_axes.AXES}
            self._draw_shape = tuple(full[n] for n in ("rx", "tx", "symbols", "subcarriers"))
            self.draws: int = full["draws"] * full["receivers"]
            self._measured, self._actual, timing = _timing(scenario, full["symbols"])
            self._scales, power_db, digest = self._copy_draws(array, sizes)
        self.shape = ChannelShape(full["rx"], full["tx"], full["subcarriers"])
        self._ports = channel_axes.port_permutation(scenario, full["tx"])
        # Steps of the golden ratio spread any run of slots evenly over the file.
        strides = itertools.count(max(1, round(0.618034 * self.draws)))
        self._stride = next(s for s in strides if math.gcd(s, self.draws) == 1)

        self.identity = {
            "shape": [self.draws, *self._draw_shape],
            "ports": self._ports.tolist(),
            "sha256": digest,
        }
        receivers = " Each receiver counts as a draw." if full["receivers"] > 1 else ""
        self.description = (
            f"Read {array.name + ' in ' if array.name else ''}{path} as "
            f"{channel_axes.describe(sizes)}, with ports by "
            f"{scenario.port_order or 'row,column,polarization'}. Scaled from a mean power of "
            f"{power_db:.1f} dB to 0 dB.{receivers}{timing}"
        )

    def _copy_draws(
        self, array: StoredArray, sizes: dict[str, int]
    ) -> tuple[np.ndarray, float, str]:
        """Return each piece's scale, the mean power in dB, and a digest of the values."""
        each = math.prod(sizes.values()) // sizes["draws"]
        if each > MAX_SLOT_ELEMENTS:
            raise FileProblem(
                f"must have at most {MAX_SLOT_ELEMENTS:,} values a draw, got {each:,}."
            )
        step = max(1, _CHUNK_ELEMENTS // each)
        self._draws_per_piece = step * sizes.get("receivers", 1)
        names = list(sizes)
        order = [names.index(name) for name in channel_axes.AXES if name in sizes]
        digest, peaks, energies = hashlib.sha256(), [], []
        for start in range(0, sizes["draws"], step):
            part = [slice(start, start + step) if n == "draws" else slice(None) for n in names]
            piece = array.read(tuple(part[: len(array.shape)]))
            piece = piece.reshape(piece.shape + (1,) * (len(names) - piece.ndim))
            piece = np.ascontiguousarray(piece.transpose(order), complex)
            bad = np.flatnonzero(~np.isfinite(piece.reshape(len(piece), -1)).all(axis=1))
            if len(bad):
                raise FileProblem(f"has NaN or infinity, first in draw {start + bad[0]} (from 0).")
            digest.update(piece.data)
            # Single precision could not hold the file's own scale.
            peaks.append(np.abs(piece).max())
            scaled = (piece / (peaks[-1] or 1)).astype(np.complex64)
            energies.append(np.sum(np.abs(scaled) ** 2, dtype=float))
            self._append(scaled)
        if not max(peaks):
            raise FileProblem("holds only zeros.")
        shares = np.array(peaks) / max(peaks)
        power = float(shares**2 @ energies) / (each * sizes["draws"])
        power_db = 10 * math.log10(power) + 20 * math.log10(max(peaks))
        return shares / math.sqrt(power), power_db, digest.hexdigest()

    def _append(self, values: np.ndarray) -> None:
        try:
            values.tofile(self._copy)
        except OSError:
            raise FileProblem(
                f"does not fit in {tempfile.gettempdir()}, where it is copied. Free some space, "
                "or set TMPDIR to a larger disk."
            ) from None

    def batch(self, index: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return measured and actual channels [size, rx, ports, symbols, subcarriers].

        Every draw is used once before any is used again.
        """
        count, measured, actual = math.prod(self._draw_shape), [], []
        for slot in range(index * size, (index + 1) * size):
            draw = slot * self._stride % self.draws
            self._copy.seek(8 * count * draw)
            h = np.fromfile(self._copy, np.complex64, count).reshape(self._draw_shape)[
                :, self._ports
            ]
            scale = np.float32(self._scales[draw // self._draws_per_piece])
            measured.append(h[:, :, self._measured] * scale)
            actual.append(h[:, :, self._actual] * scale)
        return np.stack(measured), np.stack(actual)


def _timing(scenario: Scenario, symbols: int) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the file's symbols that are measured and that carry data, and words for that."""
    start = SYMBOLS * scenario.feedback_delay
    if start and symbols < start + SYMBOLS:
        raise FileProblem(
            f"must have {start + SYMBOLS} symbols a draw for feedback_delay = "
            f"{scenario.feedback_delay}, got {symbols}."
        )
    measured = np.arange(1 if scenario.estimates else min(symbols, SYMBOLS))
    if symbols > SYMBOLS:
        words = f" The slot is symbols {start} to {start + SYMBOLS - 1}."
        return measured, start + np.arange(SYMBOLS), words
    if symbols in (1, SYMBOLS) or scenario.study == "gain":
        return measured, np.arange(symbols), ""
    words = f" Each symbol is held for its share of the slot's {SYMBOLS}."
    return measured, np.arange(SYMBOLS) * symbols // SYMBOLS, words
