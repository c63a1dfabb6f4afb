"""Compiles, caches and runs one search for each codebook, channel shape and set of options."""

import functools
import math
import warnings
from typing import Any, NamedTuple

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.backend.tiles import tiled
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.identity import identity_of, is_built_in
from sionna_cp.search import covariance as cov
from sionna_cp.search.batches import in_chunks
from sionna_cp.search.method import SearchOptions
from sionna_cp.search.plan import plan_search
from sionna_cp.search.tile import Tile


class SearchResult(NamedTuple):
    """The result of a codebook search, as a named tuple.

    :func:`best_codeword` and :meth:`CodebookSearch.search` return it. The leading axes are those
    of the channels given to the former, and [batch_size, num_rx, num_subbands] for the latter.

    Attributes
    ----------
    pmi : [..., num_digits], `int32`
        The precoding matrix indicator (PMI), which is the digits that name the chosen codeword. If
        each stream has its own codeword, their digits follow each other.
    gain : [...], `float`
        The beamforming gain ``|H w|^2`` on a linear scale, averaged over the streams and over a
        subband's resource elements. It is NaN for a channel that is not finite.
    certified : [...], `bool`
        `True` only where the search has proved that no codeword, or combination of codewords, is
        better beyond rounding errors. A choice that is not certified may still be the best.

    Examples
    --------
    >>> import sionna_cp as cp
    >>> pmi, gain, certified = cp.best_codeword(cp.PSKCodebook(2, 2), [[1.0, -1.0]])
    >>> int(pmi[0]), round(float(gain), 4), bool(certified)
    (1, 2.0, True)
    """

    #: [..., num_digits], int32. The codewords of several streams follow each other.
    pmi: Tensor
    #: [...], `|H w|^2`, averaged over streams. NaN for a channel that is not finite.
    gain: Tensor
    #: [...], true only where no codeword, or combination of them, is better beyond rounding.
    certified: Tensor


class SearchLimitError(ValueError):
    """Raised when a search with ``exact=True`` runs out of nodes before it has a proof.

    The tree search may visit ``max_nodes`` nodes for each channel. Increase that limit, use a
    smaller codebook, or drop ``exact=True`` and read ``certified`` in the :class:`SearchResult`.

    This is a subclass of ``ValueError``. Inside a ``tf.function``, the search fails with an
    assertion instead. The XLA compiler drops assertions, so read ``certified`` there.

    Examples
    --------
    >>> import numpy as np
    >>> import sionna_cp as cp
    >>> h = np.exp(1j * np.arange(10.0) ** 3)[None]
    >>> try:
    ...     cp.best_codeword(cp.CPCodebook(10, 3), h, exact=True, width=1, max_nodes=1)
    ... except cp.SearchLimitError:
    ...     print("No proof within max_nodes.")
    No proof within max_nodes.
    """


class Searcher:
    """Searches channels [batch, num_subbands, elements, num_rx_ant, num_ant], a tile at a time.

    Subband s has `elements[s]` resource elements, and is padded with zeros after them.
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
        self._tiled = functools.cache(functools.partial(tiled, self._search_tile))

    def __call__(self, h: Tensor, no: Tensor, *state: Tensor) -> SearchResult:
        """Return results [batch, num_subbands, ...]. `no` [batch] is 0 where it is unknown.

        A codebook with a state also needs its last PMIs.
        """
        # Small chunks let an exact search fail soon after the first channel that it cannot certify.
        most = 8 * self._method.channels if self._exact else None
        search = functools.partial(self._search_chunk, self._tiled(self._tile_for(h.shape[0])))
        return SearchResult(*in_chunks(search, h, no, *state, most=most))

    def _tile_for(self, count: int | None) -> int:
        """Return the number of channels in a tile, for a batch of `count` channels.

        A small batch gets a smaller tile, whose size is a power of 4. Inside a graph that is not
        needed, as a tile is fitted to a batch of known size there.
        """
        full = self._method.channels
        if not count or self._method.is_instant or backend.is_tracing():
            return full
        return min(full, 1 << 2 * math.ceil(math.log2(count) / 2))

    def _search_chunk(
        self, run: backend.Kernel, h: Tensor, no: Tensor, *state: Tensor
    ) -> list[Tensor]:
        h = ops.stop_gradient(backend.as_tensor(h, backend.COMPLEX[self._precision]))
        no = ops.stop_gradient(backend.as_tensor(no, backend.REAL[self._precision]))
        pmi, gain, certified = run(h, no, *state)
        if self._exact:
            proved = ops.all(certified | ops.isnan(gain))
            message = (
                f"exact=True found no proof within max_nodes = {self._method.max_nodes:,} nodes "
                f"per channel for {self._codebook!r}. Raise max_nodes, use a smaller codebook, or "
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
    """Return a cached `Searcher` for these arguments, which must be given by position.

    Equal arguments share one searcher, so the search compiles only once.
    """
    key = _key(codebook, arguments[-1])
    entry = _cache_entry(key, *arguments)
    # The cached searcher's codebook may have been modified since it was stored.
    if not entry or (entry[0] is not codebook and _key(entry[0], arguments[-1]) != key):
        entry[:] = codebook, Searcher(codebook, *arguments)
    return entry[1]


def _key(codebook: Codebook, precision: str) -> tuple[Any, ...]:
    """Return the cache key of a codebook.

    A compiled search reads the current values of its own codebook's variables, and not those of an
    equal codebook. So the key includes the identity of the variables.
    """
    variables = tuple(map(id, backend.variables_of(codebook)))
    is_table = variables and is_built_in(codebook)  # All of its codewords are in the variable.
    return variables if is_table else (identity_of(codebook, precision), *variables)


@functools.lru_cache(maxsize=128)
def _cache_entry(*key: Any) -> list[Any]:
    """Return the cache entry for `key`: a list that is empty, or holds a codebook and searcher."""
    return []
