"""Searching a user's subclass of one of our codebooks, whose words may not be its parent's."""

import inspect
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.identity import is_ours, sampled_codewords
from sionna_cp.search.method import Method, Task
from sionna_cp.search.methods.listing import MAX_LISTED, Listing
from sionna_cp.search.tile import Tile

_QUICKLY_LISTED = 1 << 18
_SAMPLE = 4096
_TOLERANCE = 1e-4


def for_any_words(kind: type[Method], task: Task, precision: str | None) -> Method:
    """Return a `kind` of method if the codebook has the words that it expects, and else another."""
    codebook = task.codebook
    ours: Any = next(base for base in type(codebook).__mro__ if is_ours(base))
    runs_our_code = all(
        inspect.getattr_static(codebook, name) is inspect.getattr_static(ours, name)
        for name, _ in inspect.getmembers(ours, inspect.isfunction)
        if not name.startswith(("__", "get_config"))
    )
    if kind is Listing or (type(codebook) is ours and runs_our_code):
        return kind(task)
    parent = None if inspect.isabstract(ours) else ours(**ours.get_config(codebook))
    if parent is None or parent.radices != codebook.radices:
        return Listing(task)
    given, expected = (
        np.swapaxes(sampled_codewords(x, _SAMPLE, precision), 1, 2).reshape(-1, x.num_ant)
        for x in (codebook, parent)
    )
    if runs_our_code and np.allclose(given, expected, atol=_TOLERANCE):
        return kind(task)
    # Listing is right for any words. Where it is slow, the parent's search may do as well.
    left, _, right = np.linalg.svd(given.T.astype(complex) @ expected.conj())
    turn = left @ right
    fits = np.allclose(given, expected @ turn.T, atol=_TOLERANCE)
    most = _QUICKLY_LISTED if fits and not task.options.exact else MAX_LISTED
    if task.listed <= most and task.can_list:
        return Listing(task)
    return ParentSearch(task, kind(task._replace(codebook=parent)), turn, fits)


class ParentSearch(Method):
    """The parent's method, on channels turned by the unitary matrix that best maps its words.

    Only a sample of the words was compared, so nothing is proved.
    """

    def __init__(self, task: Task, parents: Method, turn: np.ndarray, fits: bool) -> None:
        super().__init__(task)
        self._parents, self._turn, self.channels = parents, turn, parents.channels
        name, parent = type(task.codebook).__name__, type(parents.task.codebook).__name__
        self.caution = parents.caution
        if not fits:
            self.caution = (
                f"{name} has other codewords than {parent}, and they cannot be listed. It is "
                f"searched as {parent} is, which may choose far worse reports than it has."
            )
        elif task.options.exact:
            self.caution = f"exact=True proves nothing for {name}, which is too large to list."

    @classmethod
    def serves(cls, task: Task) -> bool:
        return not is_ours(type(task.codebook))

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        pmi = self._parents.choose(self._turned(tile), precision)[0]
        return pmi, ops.zeros(tile.noise.shape, "bool")

    def shortlist(self, tile: Tile, precision: str) -> Tensor:
        return self._parents.shortlist(self._turned(tile), precision)

    def _turned(self, tile: Tile) -> Tile:
        def times_turn(x: Tensor) -> Tensor:
            return ops.matmul(x, backend.like(self._turn, x))

        half = ops.conj(ops.swapaxes(times_turn(tile.covariance), -1, -2))
        rows = None if tile.rows is None else times_turn(tile.rows)
        return tile._replace(h=times_turn(tile.h), rows=rows, covariance=times_turn(half))
