"""The built-in kinds of `Feedback`: a codebook, a codec, an unquantised precoder and a random one.

They import the layers on first use, because the layers load TensorFlow.
"""

import dataclasses
import functools
import math
import threading
from typing import Any

from sionna_cp.backend import Tensor, graph_function, ops, randomness
from sionna_cp.backend.tiles import tiled
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_INTERVALS, Codebook, about_rank
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.near_field.focusing import FocusingCodebook
from sionna_cp.codebooks.nr.etype2 import EType2Codebook
from sionna_cp.codebooks.refined import RefinedCodebook
from sionna_cp.codebooks.sums.codebook import SumCodebook
from sionna_cp.codebooks.table import TableCodebook
from sionna_cp.codebooks.tracking import TrackingCodebook
from sionna_cp.grid import Subbands
from sionna_cp.schemes.feedback import Feedback, Message, Setting
from sionna_cp.search.limits import unquantised
from sionna_cp.search.method import Method, SearchOptions
from sionna_cp.search.plan import plan_search
from sionna_cp.search.tile import Tile

# The number of channels that EGT and MRT process at once if the graph's batch size is unknown.
_TILE = 16
# Retransmissions request reports from several threads, and a user's codec may not be thread-safe.
_CODEC_LOCK = threading.Lock()


def _layout(known: Subbands, rank: int, intervals: int = 1) -> Any:
    from sionna_cp.layers.layout import Layout

    return Layout.of_one_link(known, rank, intervals)


def _with_sionna_axes(h: Tensor) -> Tensor:
    return h[:, None, :, None]


class CodebookFeedback(Feedback):
    """Chains the search, quantiser, dequantiser and precoder layers for one codebook.

    The state is the last PMI, which only a tracking codebook uses.
    """

    def __init__(self, setting: Setting, codebook: Codebook, **search: Any) -> None:
        super().__init__(setting)
        if codebook.num_ant != setting.panel.ports:
            raise ValueError(
                f"num_ant must equal ports = {setting.panel.ports}, got {codebook.num_ant}."
            )
        if len(setting.ranks) > 1 and codebook.rank not in (1, setting.rank):
            raise ValueError(
                "link_adaptation tries every rank, but the codebook has only rank "
                f"{codebook.rank}. Give one of rank 1, or a fixed mcs and streams."
            )
        self.codebook = codebook
        self._options = SearchOptions(num_streams=setting.rank, **search)
        self.restart = codebook.restart if codebook.has_state else 0
        self.intervals = codebook.intervals
        self.precoders_per_subband = parts = codebook.precoders_per_subband
        self._precoders = math.ceil(setting.band.subcarriers * parts / setting.band.width)
        self.num_bits = setting.rank // codebook.rank * codebook.report_bits(self._precoders)
        self.heeds_noise = setting.rank > 1
        self.has_unit_columns = not isinstance(codebook, TableCodebook) or codebook.normalize
        self.needs_subbands = isinstance(codebook, EType2Codebook)

    @functools.cached_property
    def _layers(self) -> tuple[Any, Any, Any, Any]:
        from sionna_cp.layers.feedback import FeedbackDequantizer, FeedbackQuantizer
        from sionna_cp.layers.precoder import CodebookPrecoder
        from sionna_cp.layers.search import CodebookSearch

        grid = _layout(self.setting.known, self.setting.rank).get_config()
        search = CodebookSearch(self.codebook, **grid, precision="single")
        search.options = dataclasses.replace(self._options, strict=False)
        return (
            search,
            FeedbackQuantizer(search.codebook, precision="single"),
            FeedbackDequantizer(search.codebook, search.num_subbands),
            CodebookPrecoder(search.codebook, **grid, precision="single"),
        )

    def initial_state(self, batch_size: Tensor, key: Tensor) -> Tensor:
        return self._layers[0].initial_state(batch_size)

    def encode(self, h: Tensor, no: Tensor, state: Tensor) -> Message:
        search, quantizer, *_ = self._layers
        found = search.search(_with_sionna_axes(h), no, state if self.restart else None)
        certified = ops.sum(ops.cast(found.certified, "int32"), axis=(1, 2)) // self.intervals
        bits, length = quantizer(found.pmi)[:, 0], quantizer.lengths(found.pmi)[:, 0]
        return Message(bits, length, certified)

    def decode(self, bits: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        _, _, dequantizer, precoder = self._layers
        pmi = dequantizer(bits[:, None], state=state if self.restart else None)
        return precoder.matrices(pmi)[:, 0], pmi

    @functools.cached_property
    def tile(self) -> int:
        search = self._layers[0]
        elements = search.layout.element_counts(self.predicted_instants or 1)
        return self._method(search.codebook, max(elements)).channels

    @functools.cached_property
    def compiles_slowly(self) -> bool:
        return self._method(self.codebook, self.setting.band.subcarriers).compiles_slowly

    def check(self) -> str | None:
        caution = self._method(self.codebook, self.setting.band.subcarriers).caution
        return caution or about_rank(self.codebook, self.setting.rank, self._precoders)

    def _method(self, codebook: Codebook, elements: int) -> Method:
        shape = (self.intervals * self._precoders, elements, self.setting.rx, codebook.num_ant)
        return plan_search(codebook, shape, self._options)

    def stored(self) -> dict[str, Any]:
        ours = CPCodebook | RefinedCodebook | SumCodebook | TrackingCodebook
        is_stored = isinstance(self.codebook, ours | FocusingCodebook)
        return self.codebook.to_dict() if is_stored else {}


class CodecFeedback(Feedback):
    """Runs the user's encoder and decoder. A lower rank uses the precoder's first columns."""

    def __init__(self, setting: Setting, codec: FeedbackCodec) -> None:
        super().__init__(setting)
        if codec.rank != setting.ranks[-1]:
            raise ValueError(
                f"rank must equal streams = {setting.ranks[-1]}, got {codec.rank}. "
                "Set streams, which under link_adaptation is the highest rank."
            )
        self._codec, self.num_bits = codec, codec.num_bits
        self.takes_history, self.intervals = codec.history, codec.intervals

    @property
    def predicted_instants(self) -> int:
        return min(super().predicted_instants, 1)

    def encode(self, h: Tensor, no: Tensor, state: Tensor) -> Message:
        from sionna_cp.layers.coded import encoded

        layout = _layout(self.setting.known, self.setting.rank)
        with _CODEC_LOCK:
            return Message(encoded(self._codec, _with_sionna_axes(h), no, layout, "single"))

    def decode(self, bits: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        with _CODEC_LOCK:
            w = self._codec.precoders(bits, self.setting.known.number)
        return ops.transpose(w[..., : self.setting.rank], (0, 2, 3, 1)), state

    def stored(self) -> dict[str, Any]:
        return {"type": "FeedbackCodec"}


class UnquantisedFeedback(Feedback):
    """Feeds back the exact precoder of maximum-ratio (MRT) or equal-gain transmission (EGT)."""

    num_bits = None

    def __init__(self, setting: Setting, equal_gain: bool, intervals: int) -> None:
        super().__init__(setting)
        self.intervals = check_int("intervals", intervals, 1, MAX_INTERVALS)
        self._equal_gain, self.heeds_noise = equal_gain, setting.rank > 1

    def encode(self, h: Tensor, no: Tensor, state: Tensor) -> Message:
        setting = self.setting
        choose = _best_precoders(setting.known, setting.rank, self.intervals, self._equal_gain)
        return Message(choose(_with_sionna_axes(h), no))

    def decode(self, bits: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return bits[:, 0], state


@functools.lru_cache(maxsize=32)
def _best_precoders(known: Subbands, rank: int, intervals: int, equal_gain: bool) -> Any:
    """Return the compiled function that computes EGT or MRT precoders. Scenarios share it."""
    from sionna_cp.layers.search import by_link_and_subband

    layout = _layout(known, rank, intervals)

    def beams(h: Tensor, no: Tensor) -> list[Tensor]:
        tile = Tile.of(by_link_and_subband(h, layout), layout.element_counts(h.shape[5]), no, rank)
        return [ops.transpose(unquantised(tile, rank, equal_gain), (0, 2, 3, 1))[:, None]]

    def choose(h: Tensor, no: Tensor) -> Tensor:
        # `Link` may not know its batch size, but the eigenvectors need a fixed one.
        return tiled(beams, h.shape[0] or _TILE)(h, ops.broadcast_to(no, ops.shape(h)[:1]))[0]

    return graph_function(choose)


class RandomFeedback(Feedback):
    """Sends nothing. The precoder has random phases, on which both ends agree."""

    num_bits, heeds_noise = 0, False

    def initial_state(self, batch_size: Tensor, key: Tensor) -> Tensor:
        setting = self.setting
        draw = _random_precoders(setting.panel.ports, setting.rank, setting.band.number)
        return draw(key, batch_size)[:, 0]

    def encode(self, h: Tensor, no: Tensor, state: Tensor) -> Message:
        return Message(ops.zeros((ops.shape(h)[0], 0)))

    def decode(self, bits: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return state, state


@functools.lru_cache(maxsize=32)
def _random_precoders(ports: int, rank: int, subbands: int) -> Any:
    def draw(key: Tensor, batch_size: Tensor) -> Tensor:
        shape = [batch_size, 1, ports, rank, subbands]
        return randomness.phasors(key, randomness.Purpose.BEAM, shape) / math.sqrt(ports)

    return graph_function(draw)
