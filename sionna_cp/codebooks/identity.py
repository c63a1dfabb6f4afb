"""The identity of a codebook, which `==`, every cache and stored runs use to compare codebooks."""

import hashlib
import json
import math
from typing import Any, NamedTuple

import numpy as np

from sionna_cp import backend

_HASHED_CODEWORDS = 1 << 16


class Identity(NamedTuple):
    """A snapshot of a codebook's class, arguments and codewords.

    Training changes the codewords, and so gives the same object a different identity.
    """

    kind: type
    #: A digest of the constructor's arguments.
    arguments: str
    #: A digest of the codewords. It is empty for a built-in codebook that is not trainable,
    #: because the arguments determine its codewords.
    codewords: str

    @property
    def stored(self) -> str:
        """The identity as a string that is the same in every process."""
        return hashlib.sha256(" ".join([self.kind.__name__, *self[1:]]).encode()).hexdigest()


def identity_of(codebook: Any, precision: str | None = None) -> Identity:
    """Return the identity of a `Codebook`, whose `compute` must work at `precision`."""
    if is_built_in(codebook) and not backend.variables_of(codebook):
        return Identity(type(codebook), codebook._arguments_digest, "")
    words = sampled_codewords(codebook, _HASHED_CODEWORDS, precision)
    return Identity(type(codebook), arguments_digest(codebook), digest_of(codebook, words))


def is_built_in(codebook: Any) -> bool:
    """Return whether the codewords come from this package's code alone, without a user's."""
    is_plain = is_ours(type(codebook)) and "compute" not in vars(codebook)
    return is_plain and (not hasattr(codebook, "base") or is_built_in(codebook.base))


def is_ours(kind: type) -> bool:
    """Return whether this package defines the class."""
    return kind.__module__.startswith("sionna_cp.")


def sampled_codewords(codebook: Any, most: int, precision: str | None = None) -> np.ndarray:
    """Return all codewords [size, num_ant, rank], or a fixed sample if `size` exceeds `most`."""
    if codebook.size <= most:
        pmi = np.indices(codebook.radices).reshape(codebook.num_digits, -1).T
    else:  # NumPy guarantees that the stream of RandomState never changes.
        pmi = np.random.RandomState(0).randint(0, codebook.radices, (4096, codebook.num_digits))
    with backend.outside_graphs():
        return backend.to_numpy(codebook.codewords(pmi, precision))


def digest_of(codebook: Any, words: np.ndarray, more: str = "") -> str:
    """Hash the layout of a report, the additional text `more`, and the codewords `words`."""
    layout = repr((codebook.radices, codebook.report_bits(0), codebook.num_bits)) + more
    # An irrational scale keeps simple values away from the rounding boundaries.
    rounded = np.round(np.ascontiguousarray(words, complex).view(float) * math.pi * 1e5)
    return hashlib.sha256(layout.encode() + rounded.astype("<i4").tobytes()).hexdigest()


def arguments_digest(codebook: Any) -> str:
    """Hash the result of `get_config`.

    A user's config may hold arrays, which are hashed as lists. Other objects are skipped, so they
    affect the identity only through the codewords.
    """
    text = json.dumps(
        codebook.get_config(),
        skipkeys=True,
        default=lambda x: x.tolist() if hasattr(x, "tolist") else None,
    )
    return hashlib.sha256(text.encode()).hexdigest()
