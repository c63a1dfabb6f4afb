"""What the layers need from Sionna's resource grid and stream management, as plain values."""

import itertools
import warnings
from typing import Any

import numpy as np

from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import Codebook, about_rank, as_codebook
from sionna_cp.grid import Subbands, interval_of
from sionna_cp.layers.base import check_shape

_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Layout:
    """The subbands and links of a layer. A link is a receiver and a transmitter that serves it.

    The constructor takes Sionna's objects, or the dictionaries from `get_config`. Each subband may
    be split into `parts`, which then count as the subbands. The OFDM symbols are divided evenly
    among `intervals`. There is a precoder for each subband of each interval, in that order.
    """

    def __init__(
        self,
        resource_grid: Any,
        stream_management: Any,
        subband_size: int | None,
        parts: int = 1,
        intervals: int = 1,
    ):
        grid = _read(resource_grid, "resource_grid", "fft_size", "effective_subcarrier_ind")
        streams = _read(
            stream_management, "stream_management", "rx_tx_association", "num_streams_per_tx"
        )
        if subband_size is not None:
            subband_size = check_int("subband_size", subband_size, 1)
        self._config = {
            "resource_grid": grid,
            "stream_management": streams,
            "subband_size": subband_size,
        }

        self.fft_size: int = grid["fft_size"]
        self.subcarriers = np.array(grid["effective_subcarrier_ind"], np.int32)
        count = check_int("resource_grid's effective subcarriers", len(self.subcarriers), 1)
        subbands = Subbands(count, subband_size or count).split(parts)
        self.subband_sizes, self.num_subbands = subbands.sizes, subbands.number
        self.intervals, self.num_precoders = intervals, intervals * subbands.number
        #: Each subcarrier's subband, [fft_size]. A nulled subcarrier takes that of a neighbour.
        self.subband_of = subbands.of_subcarrier[
            np.searchsorted(self.subcarriers[:-1], range(self.fft_size))
        ]

        association = np.array(streams["rx_tx_association"])
        self.num_rx, self.num_tx = association.shape
        self.num_streams_per_tx: int = streams["num_streams_per_tx"]
        #: Each link's index on a joint (receiver, transmitter) axis, by receiver.
        self.links = np.flatnonzero(association)
        self.num_rx_per_tx = len(self.links) // self.num_tx
        self.num_tx_per_rx = len(self.links) // self.num_rx
        if not self.num_rx_per_tx or self.num_streams_per_tx % self.num_rx_per_tx:
            raise ValueError(
                f"stream_management must give each of a transmitter's {self.num_rx_per_tx} "
                f"receivers as many streams, got num_streams_per_tx = {self.num_streams_per_tx}."
            )
        self.streams_per_link = self.num_streams_per_tx // self.num_rx_per_tx
        #: The links in the order of Sionna's streams: by transmitter, then by receiver.
        self.links_by_tx = np.argsort(self.links % self.num_tx, kind="stable")

    @staticmethod
    def of_one_link(subbands: Subbands, streams: int, intervals: int = 1) -> "Layout":
        """Return the layout of one transmitter and one receiver, without nulled subcarriers."""
        count = subbands.subcarriers
        return Layout(
            {"fft_size": count, "effective_subcarrier_ind": range(count)},
            {"rx_tx_association": [[1]], "num_streams_per_tx": streams},
            subbands.width,
            intervals=intervals,
        )

    @staticmethod
    def fitting(
        codebook: Codebook, resource_grid: Any, stream_management: Any, subband_size: int | None
    ) -> tuple[Codebook, "Layout"]:
        """Return the codebook adapted to the number of subbands, and its layout."""
        codebook = as_codebook(codebook)
        splits = codebook.precoders_per_subband, codebook.intervals
        layout = Layout(resource_grid, stream_management, subband_size, *splits)
        # A layer that is built from a config is nested or reloaded, so the user was already warned.
        caution = about_rank(codebook, layout.streams_per_link, layout.num_subbands)
        if caution and not isinstance(resource_grid, dict):
            warnings.warn(caution, stacklevel=3)
        return codebook.for_subbands(layout.num_subbands), layout

    def precoder_of(self, symbols: int) -> np.ndarray:
        """Return each resource element's precoder, [symbols or 1, fft_size]."""
        interval = interval_of(
            np.arange(symbols if self.intervals > 1 else 1), symbols, self.intervals
        )
        return np.asarray(interval[:, None] * self.num_subbands + self.subband_of)

    def elements(self, symbols: int) -> list[np.ndarray]:
        """Return the resource elements on which each precoder is chosen.

        They are indices into the effective subcarriers and the symbols, with the symbol fastest.
        An interval that has no symbol of its own shares the one at its time.
        """
        interval = interval_of(np.arange(symbols), symbols, self.intervals)
        subbands = np.split(np.arange(len(self.subcarriers)), np.cumsum(self.subband_sizes)[:-1])
        found = []
        for i, subcarriers in itertools.product(range(self.intervals), subbands):
            times = np.flatnonzero(interval == i)
            times = times if len(times) else np.array([i * symbols // self.intervals])
            # A search of several streams takes evenly spaced elements. Starting each subcarrier at
            # another symbol keeps them from all falling on one instant.
            starts = (subcarriers * _GOLDEN_RATIO * len(times)).astype(int)
            order = np.arange(len(times)) + starts[:, None] * (self.streams_per_link > 1)
            found.append((subcarriers[:, None] * symbols + times[order % len(times)]).ravel())
        return found

    def element_counts(self, symbols: int) -> tuple[int, ...]:
        """Return the number of each precoder's `elements`."""
        return tuple(map(len, self.elements(symbols)))

    def codewords_per_link(self, rank: int) -> int:
        """Return how many codewords of `rank` columns carry a link's streams."""
        if rank not in (1, self.streams_per_link):
            raise ValueError(
                f"stream_management must give a receiver as many streams as the codebook's "
                f"rank = {rank}, got {self.streams_per_link}."
            )
        return self.streams_per_link // rank

    def check_channel(self, shape: Any, num_tx_ant: int | None) -> None:
        """Raise unless `shape` is that of Sionna's channel for this layout."""
        check_shape("h", shape, self._channel_axes(num_tx_ant) | {"fft_size": self.fft_size})

    def check_csi(self, name: str, shape: Any, num_tx_ant: int, **sizes: int | None) -> None:
        """Check the shape of the CSI that is searched, which may lack the nulled subcarriers."""
        check_shape(name, shape, self._channel_axes(num_tx_ant) | sizes | {"fft_size": None})
        if shape[-1] not in (self.fft_size, len(self.subcarriers)):
            raise ValueError(
                f"{name} must have fft_size = {self.fft_size} or num_effective_subcarriers = "
                f"{len(self.subcarriers)} on its last axis, got shape {tuple(shape)}."
            )

    def _channel_axes(self, num_tx_ant: int | None) -> dict[str, int | None]:
        return {
            "batch": None,
            "num_rx": self.num_rx,
            "num_rx_ant": None,
            "num_tx": self.num_tx,
            "num_tx_ant": num_tx_ant,
            "num_ofdm_symbols": None,
        }

    def get_config(self) -> dict[str, Any]:
        """Return the constructor's arguments, as values that JSON can hold."""
        return dict(self._config)


def _read(source: Any, name: str, *attributes: str) -> dict[str, Any]:
    try:
        values = [source[a] if isinstance(source, dict) else getattr(source, a) for a in attributes]
    except (AttributeError, KeyError):
        expected = name.title().replace("_", "")
        raise ValueError(
            f"{name} must be Sionna's {expected}, got {type(source).__name__}."
        ) from None
    return {a: np.asarray(value).tolist() for a, value in zip(attributes, values, strict=True)}
