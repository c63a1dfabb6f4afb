"""Beams that are refined by a CP codeword. This is the project's extension of the paper."""

from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_real
from sionna_cp.codebooks.base import Codebook, as_codebook
from sionna_cp.codebooks.blocks import BlockMoves
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.dft import DFTCodebook
from sionna_cp.codebooks.nr.type1 import Type1Codebook
from sionna_cp.codebooks.phases import centred_phases


class RefinedCodebook(Codebook):
    r"""A codebook of beams whose phases are refined by a character-polynomial (CP) codeword.

    Port :math:`i` sends :math:`w_i = v_i \exp(j s \theta_i)`. Here :math:`v` is a codeword of
    ``base``, :math:`s` is ``spread``, and :math:`\theta_i \in (-\pi, \pi]` is the phase of a CP
    codeword. All columns get the same rotation, so they stay orthogonal. This is the project's
    extension, and is not in the paper.

    The precoding matrix indicator (PMI) has the digits of ``base``, followed by the CP digits.
    All-zero CP digits give the unrefined beam, so the best codeword is never worse than the best
    of ``base``.

    Parameters
    ----------
    base : :class:`Type1Codebook` | :class:`DFTCodebook` | :class:`CPCodebook`
        The codebook of beams, such as one from :meth:`CPCodebook.for_panel`. It sets the number
        of ports and the rank.
    k : `int`
        The degree of the CP code, from 1 to the number of ports, or to ``block`` if that is set.
    spread : `float`, (default 0.3)
        The factor on the CP phases, from 0 to 1. With 0, the beam is unchanged.
    block : `None` (default) | `int`
        Uses a short CP code and a root of unity for each block of this many ports, as in
        :class:`BlockCPCodebook`. This suits large arrays, but its search is heuristic. `None`
        uses one CP code for all ports.

    Examples
    --------
    >>> RefinedCodebook(Type1Codebook(4), k=2).num_bits
    13
    """

    def __init__(
        self, base: Codebook, k: int, spread: float = 0.3, block: int | None = None
    ) -> None:
        self.base = as_codebook(base, "base")
        if not isinstance(self.base, Type1Codebook | DFTCodebook | CPCodebook):
            raise ValueError(
                f"base must be a Type1Codebook, a DFTCodebook or a CPCodebook, got {base!r}."
            )
        n = self.base.num_ant
        self.refinement = CPCodebook(n, k) if block is None else BlockMoves(n, k, block)
        self.block = self.refinement.block if isinstance(self.refinement, BlockMoves) else None
        self.k = self.refinement.k
        self.spread = check_real("spread", spread, 0, 1)
        self.num_ant = self.base.num_ant
        self.rank = self.base.rank
        self.radices = self.base.radices + self.refinement.radices
        self.num_wideband_digits = self.base.num_wideband_digits

    @property
    def fields(self) -> tuple[slice, ...]:
        return (*self.base.fields, slice(self.base.num_digits, self.num_digits))

    @property
    def storage_bits(self) -> int:
        return self.base.storage_bits + self.refinement.storage_bits + 32

    @property
    def turns(self) -> np.ndarray:
        """The phasor by which each symbol of the CP code multiplies a port, as an array [p]."""
        return np.exp(1j * self.spread * centred_phases(self.refinement.p))

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        split = self.base.num_digits
        phasors = backend.as_tensor(self.turns, backend.COMPLEX[precision])
        rotations = ops.take(phasors, self.refinement.symbols(pmi[..., split:]), axis=0)
        return self.base.compute(pmi[..., :split], precision) * rotations[..., None]

    def get_config(self) -> dict[str, Any]:
        blocks = {"block": self.block} if self.block else {}
        return {"base": self.base.to_dict(), "k": self.k, "spread": self.spread, **blocks}

    def __repr__(self) -> str:
        blocks = f", block={self.block}" if self.block else ""
        return f"RefinedCodebook({self.base!r}, k={self.k}, spread={self.spread}{blocks})"
