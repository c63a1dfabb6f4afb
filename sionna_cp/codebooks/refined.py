"""Beams refined by a CP codeword. This is an extension of this project, not of the paper."""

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
    """A beam whose port phases move by `spread` times the phases, in (-pi, pi], of a CP codeword.

    The PMI is the base's digits and then the CP digits. All-zero CP digits give the plain beam,
    so the best codeword is never worse than the base's. All columns move alike, and
    stay orthogonal. This is the project's own extension; it is not in the paper.

    Args:
        base: A `Type1Codebook`, a `DFTCodebook`, or a `CPCodebook` such as `for_panel` gives.
        k: The degree of the CP codebook.
        spread: From 0 (the plain beam) to 1.
        block: Take a short code and a root for each block of this many ports, as
            `BlockCPCodebook` does. This suits large arrays, but its search is not certified.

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
        """What each of the refinement's symbols multiplies a port by, [p]."""
        return np.exp(1j * self.spread * centred_phases(self.refinement.p))

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        split = self.base.num_digits
        turns = backend.as_tensor(self.turns, backend.COMPLEX[precision])
        moves = ops.take(turns, self.refinement.symbols(pmi[..., split:]), axis=0)
        return self.base.compute(pmi[..., :split], precision) * moves[..., None]

    def get_config(self) -> dict[str, Any]:
        blocks = {"block": self.block} if self.block else {}
        return {"base": self.base.to_dict(), "k": self.k, "spread": self.spread, **blocks}

    def __repr__(self) -> str:
        blocks = f", block={self.block}" if self.block else ""
        return f"RefinedCodebook({self.base!r}, k={self.k}, spread={self.spread}{blocks})"
