"""One compiled search for each codebook, shape of channel and set of options."""

import functools
import math
import warnings
from typing import Any, NamedTuple

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.identity import identity_of, is_built_in
from sionna_cp.search import covariance as cov
from sionna_cp.search.batches import in_chunks
from sionna_cp.search.method import SearchOptions
from sionna_cp.search.plan import plan_search
from sionna_cp.search.tile import Tile


class SearchResult(NamedTuple):
    """The chosen codewords. The leading axes are those of the channels."""

    #: [..., num_digits], int32. The codewords of several streams follow each other.
    pmi: Tensor
    #: [...], `|H w|^2`, averaged over streams. NaN for a channel that is not finite.
    gain: Tensor
    #: [...], true only where no codeword, or combination of them, is better beyond rounding.
    certified: Tensor


class SearchLimitError(ValueError):
    """An exact search reached its limit of work without a proof."""


class Searcher:
    """Searches channels [batch, num_subbands, elements, num_rx_ant, num_ant].

    Subband s has `elements[s]` resource elements, and zeros after them.
    """

    def __init__(
        self,
        codebook: Codebook,
        elements: tuple[int, ...],
        antennas: tuple[int, int],
        options: SearchOptions,
        precision: str,
    ) -> None:
        self._method = plan_search(
            codebook, (len(elements), max(elements), *antennas), options, precision
        )
        if self._method.caution and options.strict:
            _warn_once(self._method.caution)
        self._codebook = self._method.task.codebook
        self._elements = elements
        self._exact = options.exact and options.strict and self._method.max_nodes > 0
        self._precision = precision
        self._tiled = functools.cache(functools.partial(backend.tiled, self._search_tile))

    def __call__(self, h: Tensor, no: Tensor, *state: Tensor) -> SearchResult:
        """Return results [batch, num_subbands, ...]. `no` [batch] is 0 where it is unknown.

        A codebook with a state also needs its last PMIs.
        """
        # Small chunks let an exact search fail at its first hopeless channel.
        most = 8 * self._method.channels if self._exact else None
        search = functools.partial(self._search_chunk, self._tiled(self._tile_for(h.shape[0])))
        return SearchResult(*in_chunks(search, h, no, *state, most=most))

    def _tile_for(self, count: int | None) -> int:
        """Return the channels of a tile. A graph of known size fits a small batch by itself."""
        whole = self._method.channels
        if not count or self._method.is_instant or backend.is_tracing():
            return whole
        return min(whole, 1 << 2 * math.ceil(math.log2(count) / 2))

    def _search_chunk(
        self, run: backend.Kernel, h: Tensor, no: Tensor, *state: Tensor
    ) -> list[Tensor]:
        h = ops.stop_gradient(backend.as_tensor(h, backend.COMPLEX[self._precision]))
        no = ops.stop_gradient(backend.as_tensor(no, backend.REAL[self._precision]))
        pmi, gain, certified = run(h, no, *state)
        if self._exact:
            proved = ops.all(certified | ops.isnan(gain))
            message = (
                f"exact=True found no proof within max_nodes = {self._method.max_nodes:,} nodes a "
                f"channel for {self._codebook!r}. Raise max_nodes, use a smaller codebook, or "
                "drop exact=True and read `certified`."
            )
            if backend.is_tracing():
                backend.assert_in_graph(proved, message)
            elif not proved:
                raise SearchLimitError(message)
        return [pmi, gain, certified]

    def _search_tile(self, h: Tensor, no: Tensor, state: Tensor = None) -> list[Tensor]:
        batch, subbands, _, _, n = h.shape
        scaled, task = cov.rescale(h), self._method.task
        tile = Tile.of(scaled.h, self._elements, no / scaled.scale / scaled.scale, task.num_streams)
        rows = ops.reshape(scaled.h, (batch, subbands, -1, n)) if task.has_few_rows else None
        pmi, proved = self._method.choose(tile._replace(rows=rows, state=state), self._precision)
        pmi = ops.reshape(pmi, (batch, subbands, -1, task.codebook.num_digits))
        certified = ops.repeat(scaled.finite[:, None], subbands, axis=1)
        if proved is not None:
            certified = certified & ops.reshape(proved, (batch, subbands))
        w = ops.swapaxes(task.codebook.compute(pmi, self._precision), -1, -2)
        w = ops.reshape(w, (batch, subbands, -1, n))
        if task.has_few_rows:  # XLA may then never form the covariance.
            gain = ops.sum(cov.power(cov.apply(rows, w[:, :, 0])), axis=-1)
        else:
            gain = ops.mean(cov.gain_of(tile.covariance[:, :, None], w), axis=-1)
        return [
            ops.reshape(pmi, (batch, subbands, -1)),
            ops.stop_gradient(scaled.restore(gain / tile.elements)),
            certified,
        ]


@functools.cache
def _warn_once(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def get_searcher(codebook: Codebook, *arguments: Any) -> Searcher:
    """Take the arguments of `Searcher`, by position. Equal ones share one, and so compile once."""
    key = _key(codebook, arguments[-1])
    kept = _kept(key, *arguments)
    # The searcher's own codebook may have been changed since.
    if not kept or (kept[0] is not codebook and _key(kept[0], arguments[-1]) != key):
        kept[:] = codebook, Searcher(codebook, *arguments)
    return kept[1]


def _key(codebook: Codebook, precision: str) -> tuple[Any, ...]:
    """A compiled search reads the current values of its codebook's variables, but of no others."""
    variables = tuple(map(id, backend.variables_of(codebook)))
    is_table = variables and is_built_in(codebook)  # All of its codewords are in the variable.
    return variables if is_table else (identity_of(codebook, precision), *variables)


@functools.lru_cache(maxsize=128)
def _kept(*key: Any) -> list[Any]:
    return []
