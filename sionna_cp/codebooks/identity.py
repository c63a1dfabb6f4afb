"""What makes two codebooks the same, for `==`, for every cache and for stored runs."""

import hashlib
import json
import math
from typing import Any, NamedTuple

import numpy as np

from sionna_cp import backend

_HASHED_CODEWORDS = 1 << 16


class Identity(NamedTuple):
    """A codebook as it was when asked. A user's may be trained on, and so become another."""

    kind: type
    arguments: str
    #: A digest, unless the class is exactly one of this package's, whose arguments say it all.
    codewords: str

    @property
    def stored(self) -> str:
        """The same as text that holds from one process to the next."""
        return hashlib.sha256(" ".join([self.kind.__name__, *self[1:]]).encode()).hexdigest()


def identity_of(codebook: Any, precision: str | None = None) -> Identity:
    """Return the identity of a `Codebook`, whose `compute` must work at `precision`."""
    if is_built_in(codebook) and not backend.variables_of(codebook):
        return Identity(type(codebook), codebook._arguments_digest, "")
    words = sampled_codewords(codebook, _HASHED_CODEWORDS, precision)
    return Identity(type(codebook), arguments_digest(codebook), digest_of(codebook, words))


def is_built_in(codebook: Any) -> bool:
    """Whether no code of the user's has a part in its codewords."""
    is_plain = is_ours(type(codebook)) and "compute" not in vars(codebook)
    return is_plain and (not hasattr(codebook, "base") or is_built_in(codebook.base))


def is_ours(kind: type) -> bool:
    """Whether this package defines the class."""
    return kind.__module__.startswith("sionna_cp.")


def sampled_codewords(codebook: Any, most: int, precision: str | None = None) -> np.ndarray:
    """Return all codewords [size, num_ant, rank], or a fixed sample if there are over `most`."""
    if codebook.size <= most:
        pmi = np.indices(codebook.radices).reshape(codebook.num_digits, -1).T
    else:  # The old generator's stream never changes.
        pmi = np.random.RandomState(0).randint(0, codebook.radices, (4096, codebook.num_digits))
    with backend.outside_graphs():
        return backend.to_numpy(codebook.codewords(pmi, precision))


def digest_of(codebook: Any, words: np.ndarray, more: str = "") -> str:
    """Hash the layout of a report, `more` and `words`."""
    layout = repr((codebook.radices, codebook.report_bits(0), codebook.num_bits)) + more
    # An irrational scale keeps simple values away from the edges of the rounding.
    rounded = np.round(np.ascontiguousarray(words, complex).view(float) * math.pi * 1e5)
    return hashlib.sha256(layout.encode() + rounded.astype("<i4").tobytes()).hexdigest()


def arguments_digest(codebook: Any) -> str:
    """Hash `get_config`. A user's may hold arrays, or objects that only the codewords show."""
    text = json.dumps(
        codebook.get_config(),
        skipkeys=True,
        default=lambda x: x.tolist() if hasattr(x, "tolist") else None,
    )
    return hashlib.sha256(text.encode()).hexdigest()
