"""The Type-I single-panel codebook (TS 38.214, 5.2.2.2.1, and scheme A of 5.2.2.2.1a)."""

from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.nr.panels import LARGE_PANELS, OVERSAMPLING, check_panel, check_rank
from sionna_cp.codebooks.phases import equal_gain_entries

#: The precoder's columns for each rank. A column is written as the index of its beam, the sign of
#: its second polarisation, and "p" if the co-phase also multiplies that polarisation.
_COLUMNS = {
    1: "0+p",
    2: "0+p 1-p",
    3: "0+p 1+p 0-p",
    4: "0+p 1+p 0-p 1-p",
    5: "0+p 0-p 1+ 1- 2+",
    6: "0+p 0-p 1+p 1-p 2+ 2-",
    7: "0+p 0-p 1+p 2+ 2- 3+ 3-",
    8: "0+p 0-p 1+p 1-p 2+ 2- 3+ 3-",
}


class Type1Codebook(Codebook):
    r"""The Type-I single-panel codebook of 5G NR (TS 38.214, 5.2.2.2.1).

    Each column sends one discrete Fourier transform (DFT) beam :math:`\mathbf{v}` on both
    polarisations, with a QPSK co-phase :math:`\varphi` between them. At rank 1, for a beam of unit
    norm,

    .. math::

        \mathbf{w} = \frac{1}{\sqrt{2}}
        \begin{bmatrix} \mathbf{v} \\ \varphi \mathbf{v} \end{bmatrix}.

    The precoding matrix indicator (PMI) is (i11, i12, i13, i2). The digits i11 and i12 select the
    horizontal and the vertical beam, i13 selects how the other streams differ from the first, and
    i2 selects the co-phase. Only i2 is sent for each subband.

    Along the ports, the row varies fastest, then the column, and then the polarisation. The columns
    have unit norm, so the standard's matrices are these divided by ``sqrt(rank)``. On 48, 64 and
    128 ports, this is scheme A of Release 19.

    Parameters
    ----------
    n1 : `int`
        The number of columns of the panel, which has ``2 * n1 * n2`` ports.
    n2 : `int`, (default 1)
        The number of rows of the panel. The standard must define the pair ``(n1, n2)``.
    rank : `int`, (default 1)
        The number of streams, from 1 to 8, and at most the number of ports. Above 32 ports, it is
        at most 4.
    mode : `int`, (default 1)
        The standard's ``codebookMode``, 1 or 2. In mode 2, i2 also selects one of four
        neighbouring beams. From rank 3, the modes are the same. Above 32 ports, it must be 1.

    Examples
    --------
    >>> codebook = Type1Codebook(4)
    >>> codebook.num_ant, codebook.radices, codebook.num_bits
    (8, (16, 1, 1, 4), 6)
    """

    num_wideband_digits = 3

    def __init__(self, n1: int, n2: int = 1, rank: int = 1, mode: int = 1) -> None:
        self.n1, self.n2 = check_panel(n1, n2, "Type-I")
        self.num_ant = 2 * self.n1 * self.n2
        self._is_large = (self.n1, self.n2) in LARGE_PANELS
        rule = "Type-I has at most 8 layers, and no more than ports (TS 38.214, 5.2.2.2.1)"
        if self._is_large:
            rule = "Release 19's ranks 5 to 8 for more than 32 ports are not implemented"
        self.rank = check_rank(rank, 4 if self._is_large else min(8, self.num_ant), rule)
        if self._is_large and mode != 1:
            raise ValueError(
                f"mode must be 1 on {self.num_ant} ports, got {mode!r}. That is Release 19's "
                "scheme A. Its scheme B is not implemented."
            )
        self.mode = check_int("mode", mode, 1, 2)
        self._num_cophases = 4 if self.rank == 1 else 2
        self._has_beam_groups = self.mode == 2 and self.num_ant > 2 and self.rank <= 2
        # In this case, the standard splits the panel into two halves that send the same beam.
        self._has_halves = self.rank in (3, 4) and 16 <= self.num_ant <= 32
        across, up = (OVERSAMPLING * n if n > 1 else 1 for n in (self.n1, self.n2))
        if self._has_beam_groups:
            across, up = across // 2, max(up // 2, 1)
        if self._has_halves or (self.rank >= 7 and (self.n1, self.n2) == (4, 1)):
            across //= 2
        if self.rank >= 7 and self.n1 > 2 == self.n2:
            up //= 2
        i2 = self._num_cophases * (4 if self._has_beam_groups else 1)
        self.radices = (across, up, len(self._beam_offsets()), i2)

    def _beam_offsets(self) -> list[list[tuple[int, int]]]:
        """Return each beam's offset (k1, k2) for each i13, in units of the oversampling factor."""
        n1, n2, same = self.n1, self.n2, (0, 0)
        if self.rank >= 5 and n2 == 1:
            return [[same, (1, 0), (2, 0), (3, 0)]]
        if self.rank >= 5:
            return [[same, (1, 0), (1, 1)] if self.rank <= 6 else [same, (1, 0), (0, 1), (1, 1)]]
        if self.rank == 1 or self.num_ant == 2:
            second = [same]
        elif self._has_halves:
            second = [same] * 4
        elif self.rank == 2 and n2 == 1:
            second = [(step, 0) for step in range(min(n1, 4))]
        elif self.rank == 2:
            second = [same, (1, 0), (0, 1), (1, 1) if n1 == n2 and not self._is_large else (2, 0)]
        elif n2 == 1:
            second = [(step, 0) for step in range(1, min(n1, 5))]
        else:
            second = [(1, 0), (0, 1), (1, 1), (2, 0)][: n1 + 1]
        return [[same, offset] for offset in second]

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

        num_phases = OVERSAMPLING * self.n1 * self.n2
        polarisation, column, row = np.indices((2, self.n1, self.n2)).reshape(3, -1)
        half = np.zeros_like(column)
        if self._has_halves:
            half, column = np.divmod(2 * column, self.n1)
        steps = np.stack([column * self.n2, row * self.n1])
        beam = horizontal * backend.like(steps[0], pmi) + vertical * backend.like(steps[1], pmi)
        offsets, columns = OVERSAMPLING * np.array(self._beam_offsets()), []
        for number, sign, *cophased in map(list, _COLUMNS[self.rank].split()):
            # The phase shifts are [i13, num_ant]. On a split panel, the second beam is the first
            # with one half negated.
            shifts = (
                offsets[:, int(number)] @ steps + (sign == "-") * polarisation * num_phases // 2
            )
            shifts += np.outer(np.arange(len(offsets)) + 4 * int(number), half * num_phases // 8)
            symbols = beam + ops.take(backend.like(shifts, pmi), i13[..., 0], axis=0)
            if cophased:
                symbols += cophase * backend.like(polarisation * num_phases // 4, pmi)
            columns.append(equal_gain_entries(symbols % num_phases, num_phases, precision))
        return ops.stack(columns, -1)

    def get_config(self) -> dict[str, Any]:
        return {"n1": self.n1, "n2": self.n2, "rank": self.rank, "mode": self.mode}
