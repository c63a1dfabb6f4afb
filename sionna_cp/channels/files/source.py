"""Channels from the user's file."""

import hashlib
import itertools
import math
import pathlib
import tempfile
import weakref

import numpy as np

from sionna_cp.array_files import Content, FileProblem, StoredArray, open_array
from sionna_cp.channels import repeats
from sionna_cp.channels.files import axes as channel_axes
from sionna_cp.channels.source import ChannelSource, Request
from sionna_cp.channels.timing import instants
from sionna_cp.scenarios.scenario import Scenario
from sionna_cp.scenarios.setup import MAX_SLOT_ELEMENTS, SYMBOLS, ChannelShape

_CHUNK_ELEMENTS = 1 << 20
_CONTENT = Content("channel", "channel_variable")


class FileSource(ChannelSource):
    """The draws of a file, scaled to unit mean power as a whole.

    One pass checks the file in pieces and copies it, draw by draw, to a temporary file. Batches
    then take draws from all over it, because a point that stops early must not see only the
    start of a sorted file.
    """

    built_in = False

    def __init__(self, scenario: Scenario) -> None:
        path, names = pathlib.Path(str(scenario.channel_file)), channel_axes.named_axes(scenario)
        self._copy = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._copy.close)
        with open_array(path, scenario.channel_variable, _CONTENT) as array:
            sizes = channel_axes.axis_sizes(array, names)
            full = {name: sizes.get(name, 1) for name in channel_axes.AXES}
            self._draw_shape = tuple(full[n] for n in ("rx", "tx", "symbols", "subcarriers"))
            self.draws = full["draws"] * full["receivers"]
            self.varies_in_slot = full["symbols"] > 1
            timing = self._describe_timing(scenario)
            self._scales, power_db, digest = self._copy_draws(array, sizes)
        self.shape = ChannelShape(full["rx"], full["tx"], full["subcarriers"])
        self._ports = channel_axes.port_permutation(scenario, full["tx"])
        self._is_reordered = scenario.port_order is not None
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
        digest, peaks, energies, seen = hashlib.sha256(), [], [], []
        for start in range(0, sizes["draws"], step):
            part = [slice(start, start + step) if n == "draws" else slice(None) for n in names]
            piece = array.read(tuple(part[: len(array.shape)]))
            piece = piece.reshape(piece.shape + (1,) * (len(names) - piece.ndim))
            piece = np.ascontiguousarray(piece.transpose(order), complex)
            bad = np.flatnonzero(~np.isfinite(piece.reshape(len(piece), -1)).all(axis=1))
            if len(bad):
                raise FileProblem(f"has NaN or infinity, first in draw {start + bad[0]} (from 0).")
            digest.update(piece.data)
            seen.append(repeats.hashes(piece.reshape(-1, *self._draw_shape)))
            # Single precision could not hold the file's own scale.
            peaks.append(np.abs(piece).max())
            scaled = (piece / (peaks[-1] or 1)).astype(np.complex64)
            energies.append(np.sum(np.abs(scaled) ** 2, dtype=float))
            self._append(scaled)
        if not max(peaks):
            raise FileProblem("holds only zeros.")
        self._independent = repeats.independent_draws(np.concatenate(seen))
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

    def reads(self) -> set[str]:
        layout = {"panel_rows", "polarization"} if self._is_reordered else set()
        return {"normalize_draws", "feedback_delay", *layout}

    def independent_draws(self, slots: int) -> float | None:
        return self._independent

    def draw(self, request: Request) -> np.ndarray:
        """Every draw is used once before any is used again."""
        assert request.batch is not None and self.draws
        count, symbols, draws = math.prod(self._draw_shape), self._symbols_at(request.symbols), []
        for slot in range(request.batch * request.size, (request.batch + 1) * request.size):
            draw = slot * self._stride % self.draws
            self._copy.seek(8 * count * draw)
            h = np.fromfile(self._copy, np.complex64, count).reshape(self._draw_shape)
            scale = np.float32(self._scales[draw // self._draws_per_piece])
            draws.append(h[:, :, symbols][:, self._ports] * scale)
        return np.stack(draws)

    def _symbols_at(self, symbols: np.ndarray) -> np.ndarray:
        """Return the file's symbol at each instant. The file starts at the earliest."""
        stored, wanted = self._draw_shape[2], symbols - symbols.min()
        if stored > wanted.max():
            return wanted
        if symbols.min() < 0:
            raise FileProblem(
                f"must have {wanted.max() + 1} symbols a draw for feedback_delay = "
                f"{-symbols.min() // SYMBOLS}, got {stored}."
            )
        return wanted * stored // SYMBOLS

    def _describe_timing(self, scenario: Scenario) -> str:
        data = self._symbols_at(instants(scenario, self))[: -1 if scenario.feedback_delay else None]
        if not self.varies_in_slot:
            return ""
        if len(data) > self._draw_shape[2]:
            return f" Each symbol is held for its share of the slot's {SYMBOLS}."
        sent = f"symbols {data[0]} to {data[-1]}" if len(data) > 1 else f"symbol {data[0]}"
        return f" The receiver measures symbol 0, and the precoder is used on {sent}."
