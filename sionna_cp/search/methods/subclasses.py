"""The search of a user's subclass of a built-in codebook.

The specialised methods assume the parent's codewords, which a subclass may have changed. It is then
searched exhaustively or, if it is too large, by the parent's method on rotated channels.
"""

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


def build_method(kind: type[Method], task: Task, precision: str | None) -> Method:
    """Return a method of class `kind` if the codewords are those it assumes, or else a fallback."""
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
    # An exhaustive search is right for any codewords. Where it is slow, the parent's search may do
    # as well after a rotation, which is the solution of an orthogonal Procrustes problem.
    left, _, right = np.linalg.svd(given.T.astype(complex) @ expected.conj())
    rotation = left @ right
    fits = np.allclose(given, expected @ rotation.T, atol=_TOLERANCE)
    most = _QUICKLY_LISTED if fits and not task.options.exact else MAX_LISTED
    if task.listed <= most and task.can_list:
        return Listing(task)
    return ParentSearch(task, kind(task._replace(codebook=parent)), rotation, fits)


class ParentSearch(Method):
    """Runs the parent's method on channels that are rotated by a unitary matrix.

    The matrix is the one that best maps the parent's codewords to those of the subclass. Only a
    sample of the codewords was compared, so no result is certified.
    """

    def __init__(self, task: Task, parent_method: Method, rotation: np.ndarray, fits: bool) -> None:
        super().__init__(task)
        self._parent_method, self._rotation, self.channels = (
            parent_method,
            rotation,
            parent_method.channels,
        )
        name, parent = type(task.codebook).__name__, type(parent_method.task.codebook).__name__
        self.caution = parent_method.caution
        if not fits:
            self.caution = (
                f"{name} has other codewords than {parent}, and cannot be searched exhaustively. "
                f"It gets the search of {parent}, which may choose reports far from its best."
            )
        elif task.options.exact:
            self.caution = (
                f"exact=True cannot certify the choices for {name}, which is too large for an "
                "exhaustive search."
            )

    @classmethod
    def serves(cls, task: Task) -> bool:
        return not is_ours(type(task.codebook))

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        pmi = self._parent_method.choose(self._rotated(tile), precision)[0]
        return pmi, ops.zeros(tile.noise.shape, "bool")

    def shortlist(self, tile: Tile, precision: str) -> Tensor:
        return self._parent_method.shortlist(self._rotated(tile), precision)

    def _rotated(self, tile: Tile) -> Tile:
        def rotate(x: Tensor) -> Tensor:
            return ops.matmul(x, backend.like(self._rotation, x))

        half = ops.conj(ops.swapaxes(rotate(tile.covariance), -1, -2))
        rows = None if tile.rows is None else rotate(tile.rows)
        return tile._replace(h=rotate(tile.h), rows=rows, covariance=rotate(half))
