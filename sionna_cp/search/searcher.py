"""One compiled search for each codebook, shape of channel and set of options."""

import functools
import warnings
from typing import Any, NamedTuple

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.identity import identity_of
from sionna_cp.search import covariance as cov
from sionna_cp.search.batches import in_chunks
from sionna_cp.search.method import SearchOptions, Tile
from sionna_cp.search.plan import plan_search
from sionna_cp.search.streams import greedy_streams, stream_noise


class SearchResult(NamedTuple):
    """The chosen codewords. The leading axes are those of the channels."""

    #: [..., num_digits], int32. Streams that were chosen one by one follow each other.
    pmi: Tensor
    #: [...], `|H w|^2`, averaged over streams. NaN for a channel that is not finite.
    gain: Tensor
    #: [...], true only where no codeword is better, beyond rounding.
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
        self._method = plan_search(codebook, (len(elements), max(elements), *antennas), options)
        if self._method.caution and options.strict:
            _warn_once(self._method.caution)
        self._codebook = self._method.task.codebook
        self._elements = elements
        self._exact = options.exact and options.strict and self._method.max_nodes > 0
        self._num_streams = self._method.task.num_streams
        self._precision = precision
        self._run = backend.tiled(self._search_tile, self._method.channels)

    def __call__(self, h: Tensor, no: Tensor, *state: Tensor) -> SearchResult:
        """Return results [batch, num_subbands, ...]. `no` [batch] is 0 where it is unknown.

        A codebook with a state also needs its last PMIs.
        """
        # Small chunks let an exact search fail at its first hopeless channel.
        most = 8 * self._method.channels if self._exact else None
        return SearchResult(*in_chunks(self._search_chunk, h, no, *state, most=most))

    def _search_chunk(self, h: Tensor, no: Tensor, *state: Tensor) -> list[Tensor]:
        h = ops.stop_gradient(backend.as_tensor(h, backend.COMPLEX[self._precision]))
        no = ops.stop_gradient(backend.as_tensor(no, backend.REAL[self._precision]))
        pmi, gain, certified = self._run(h, no, *state)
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
        scaled = cov.rescale(h)
        rows = ops.reshape(scaled.h, (batch, subbands, -1, n))
        covariance = cov.covariance_of(rows)
        elements = backend.like(self._elements, no)
        no = no / scaled.scale / scaled.scale
        noise = stream_noise(covariance, elements, no, self._num_streams)
        pmis: list[Tensor] = []
        few = self._method.task.has_few_rows
        certified = [ops.repeat(scaled.finite[:, None], subbands, axis=1)]

        def choose(covariance: Tensor) -> Tensor:
            digits = self._codebook.num_digits
            last = None if state is None else state[..., len(pmis) * digits :][..., :digits]
            tile = Tile(scaled.h, rows if few else None, covariance, noise, elements, last)
            pmi, proved = self._method.choose(tile, self._precision)
            pmis.append(ops.reshape(pmi, (batch, subbands, -1)))
            if proved is not None:
                certified[0] = certified[0] & ops.reshape(proved, (batch, subbands))
            return self._codebook.compute(pmis[-1], self._precision)

        if self._codebook.rank > 1:
            w = choose(covariance)
        else:
            w = greedy_streams(
                lambda left: choose(left)[..., 0], covariance, noise * elements, self._num_streams
            )
        if few:  # XLA may then never form the covariance.
            gain = ops.sum(cov.power(cov.apply(rows, w[..., 0])), axis=-1)
        else:
            gain = ops.mean(cov.gain_of(covariance[:, :, None], ops.swapaxes(w, -1, -2)), axis=-1)
        return [ops.concatenate(pmis, axis=-1), scaled.restore(gain / elements), certified[0]]


@functools.cache
def _warn_once(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def get_searcher(codebook: Codebook, *arguments: Any) -> Searcher:
    """Take the arguments of `Searcher`, by position. Equal ones share one, and so compile once."""
    identity = identity_of(codebook, arguments[-1])
    kept = _kept(identity, *arguments)
    # The searcher's own codebook may have been trained on since.
    if not kept or (kept[0] is not codebook and identity_of(kept[0], arguments[-1]) != identity):
        kept[:] = codebook, Searcher(codebook, *arguments)
    return kept[1]


@functools.lru_cache(maxsize=128)
def _kept(*key: Any) -> list[Any]:
    return []
