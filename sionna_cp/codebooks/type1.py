"""The 5G NR Type-I single-panel codebook (TS 38.214, 5.2.2.2.1), ranks 1 and 2."""

from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.phases import equal_gain_entries

#: (columns, rows) of cross-polarised pairs.
PANELS = (
    (1, 1), (2, 1), (2, 2), (4, 1), (3, 2), (6, 1), (4, 2),
    (8, 1), (4, 3), (6, 2), (12, 1), (4, 4), (8, 2), (16, 1),
)  # fmt: skip
_OVERSAMPLING = 4


class Type1Codebook(Codebook):
    """One DFT beam on both polarisations, with a QPSK phase between them.

    The PMI is (i11, i12, i13, i2). Subbands share the first three digits. Ports run by row,
    then column, then polarisation. Columns have unit norm: the standard's matrices are these
    divided by sqrt(rank).

    Args:
        n1: Columns of the panel, which has 2 n1 n2 ports.
        n2: Rows of the panel.
        rank: Streams, 1 or 2.
        mode: The standard's codebookMode. In mode 2, i2 also picks one of four nearby beams.

    >>> codebook = Type1Codebook(4)
    >>> codebook.num_ant, codebook.radices, codebook.num_bits
    (8, (16, 1, 1, 4), 6)
    """

    num_wideband_digits = 3

    def __init__(self, n1: int, n2: int = 1, rank: int = 1, mode: int = 1) -> None:
        self.n1 = check_int("n1", n1, 1)
        self.n2 = check_int("n2", n2, 1)
        self.rank = check_int("rank", rank, 1, 2)
        self.mode = check_int("mode", mode, 1, 2)
        self.num_ant = 2 * self.n1 * self.n2
        if (self.n1, self.n2) not in PANELS:
            raise ValueError(
                f"(n1, n2) must be a Type-I panel, got ({n1}, {n2}). The panels are "
                f"{', '.join(map(str, PANELS))}."
            )
        self._num_cophases = 4 // self.rank
        self._has_beam_groups = self.mode == 2 and self.num_ant > 2
        beams = [_OVERSAMPLING * n if n > 1 else 1 for n in (self.n1, self.n2)]
        if self._has_beam_groups:
            beams = [max(count // 2, 1) for count in beams]
        self.radices = (
            *beams,
            len(self._second_beam_offsets()),
            self._num_cophases * (4 if self._has_beam_groups else 1),
        )

    def _second_beam_offsets(self) -> list[tuple[int, int]]:
        """Return (k1, k2) for each i13, in units of the oversampling."""
        if self.rank == 1 or self.num_ant == 2:
            return [(0, 0)]
        if self.n2 == 1:
            return [(step, 0) for step in range(2 if self.n1 == 2 else 4)]
        return [(0, 0), (1, 0), (0, 1), (1, 1) if self.n1 == self.n2 else (2, 0)]

    @property
    def fields(self) -> tuple[slice, ...]:
        return tuple(slice(i, i + 1) for i in range(self.num_digits))

    @property
    def storage_bits(self) -> int:
        return 0

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        horizontal, vertical, i13, i2 = (pmi[..., i : i + 1] for i in range(4))
        cophase, group = i2 % self._num_cophases, i2 // self._num_cophases
        if self._has_beam_groups and self.n2 == 1:
            horizontal = 2 * horizontal + group
        elif self._has_beam_groups:
            horizontal, vertical = 2 * horizontal + group % 2, 2 * vertical + group // 2

        modulus = _OVERSAMPLING * self.n1 * self.n2
        polarisation, column, row = np.indices((2, self.n1, self.n2)).reshape(3, -1)
        steps = np.stack([column * self.n2, row * self.n1, polarisation * modulus // 4])
        first = sum(
            index * backend.like(step, pmi)
            for index, step in zip((horizontal, vertical, cophase), steps, strict=True)
        )
        columns = [first]
        if self.rank == 2:
            # The second stream takes an offset beam and the opposite co-phase.
            shifts = (
                _OVERSAMPLING * np.array(self._second_beam_offsets()) @ steps[:2] + 2 * steps[2]
            )
            columns.append(first + ops.take(backend.like(shifts, pmi), i13[..., 0], axis=0))
        return ops.stack(
            [equal_gain_entries(symbols % modulus, modulus, precision) for symbols in columns], -1
        )

    def get_config(self) -> dict[str, Any]:
        return {"n1": self.n1, "n2": self.n2, "rank": self.rank, "mode": self.mode}
