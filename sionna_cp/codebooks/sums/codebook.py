"""A sum of a few CP codewords. This is an extension of this project, not of the paper."""

from typing import Any

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import Codebook, bits_for
from sionna_cp.codebooks.sums.reports import TrackedReport, fewest_bits, report_for
from sionna_cp.codebooks.sums.shaping import shaped
from sionna_cp.codebooks.sums.terms import FIELD, Shape
from sionna_cp.codebooks.tracking import MAX_RESTART

MAX_BITS, _MAX_PORTS, _MAX_SUBBANDS, _MAX_RANK = 1000, 256, 512, 4


class SumCodebook(Codebook):
    """One report for all subbands and streams: a panel codeword, plus a few terms.

    It is the project's own extension; it is not in the paper. A term is a product of CP codewords
    of degree 1, along the panel and along the band, so it names a beam, a delay and a phase. The
    amplitudes fall by a fixed rule. The transmitter makes each subband's columns orthonormal.
    **The envelope is not constant,** unless `equal_gain` keeps the phases alone.

    The digits depend on the number of subbands. The layers set that through `for_subbands`.

    Args:
        n1, n2, polarizations: The panel, as for `CPCodebook.for_panel`, of up to 256 ports.
        rank: Streams, 1 to 4.
        bits: The most that a whole report may have, up to 1,000.
        tracking: Whether a report may add its terms to the last precoder. The PMI is then the
            `state` that the layers take, and zeros stand before the first report.
        equal_gain: Whether every port sends the same power.
        restart: With tracking, the reports from one that forgets the past to the next.
        subbands: Their number, if it is known.

    >>> codebook = SumCodebook(4, rank=2, bits=110).for_subbands(13)
    >>> codebook.report_bits(13), codebook.num_terms
    (110, 8)
    """

    spans_subbands = True

    def __init__(
        self,
        n1: int,
        n2: int = 1,
        rank: int = 1,
        *,
        bits: int,
        polarizations: int = 2,
        tracking: bool = False,
        equal_gain: bool = False,
        restart: int = 16,
        subbands: int | None = None,
    ) -> None:
        self.n1, self.n2 = check_int("n1", n1, 1), check_int("n2", n2, 1)
        self.polarizations = check_int("polarizations", polarizations, 1, 2)
        n = self.n1 * self.n2 * self.polarizations
        self.num_ant = check_int("the panel's ports, n1 x n2 x polarizations,", n, 2, _MAX_PORTS)
        self.rank = check_int(f"rank, on {n} ports,", rank, 1, min(_MAX_RANK, n))
        for name, value in (("tracking", tracking), ("equal_gain", equal_gain)):
            if value not in (True, False):
                raise ValueError(f"{name} must be True or False, got {value!r}.")
        self.tracking = self.has_state = bool(tracking)
        self.equal_gain = bool(equal_gain)
        self.restart = check_int("restart", restart, 1, MAX_RESTART)
        name = f"bits, for {'tracking' if tracking else 'a sum'} on {n} ports,"
        self.bits = check_int(name, bits, fewest_bits(self._shape(1), self.tracking), MAX_BITS)
        self._fit(subbands)

    def _shape(self, subbands: int) -> Shape:
        subbands = check_int("the subbands of a sum", subbands, 1, _MAX_SUBBANDS)
        return Shape(self.n1, self.n2, self.polarizations, subbands, self.rank)

    def _fit(self, subbands: int | None) -> None:
        shape = self._shape(1 if subbands is None else subbands)
        self.subbands = subbands and shape.subbands
        self.report = report_for(shape, self.bits, self.restart if self.tracking else None)
        self.fresh = self.report.fresh if isinstance(self.report, TrackedReport) else self.report
        self.radices, self.num_wideband_digits = self.report.radices, self.report.shared

    def for_subbands(self, num_subbands: int) -> "SumCodebook":
        if self.subbands not in (None, num_subbands):
            raise ValueError(
                f"subbands must be None or the {num_subbands} in use, got {self.subbands}."
            )
        fitted = self._twin()
        fitted._fit(num_subbands)
        return fitted

    @property
    def num_terms(self) -> int:
        """The terms that follow the start."""
        return self.fresh.terms.count

    @property
    def storage_bits(self) -> int:
        steps = 5 * len({tuple(widths) for widths in self.fresh.terms.widths.tolist()})
        state = sum(map(bits_for, self.radices[self.num_wideband_digits : -1]))
        state *= self.report.shape.subbands
        return self.fresh.start.code.storage_bits + steps * bits_for(FIELD) + state

    def report_bits(self, num_subbands: int) -> int:
        restart = self.restart if self.tracking else None
        return report_for(self._shape(max(num_subbands, 1)), self.bits, restart).bits

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        parts = ops.cast(self.report.total(pmi), backend.REAL[precision])
        return shaped(backend.to_complex(parts[..., 0], parts[..., 1]), self.equal_gain)

    def pack_report(self, pmi: Tensor) -> Tensor:
        return self.report.pack(pmi[:, 0, : self.num_wideband_digits])

    def unpack_report(self, bits: Tensor, num_subbands: int, state: Tensor = None) -> Tensor:
        return self.for_subbands(num_subbands).report.unpack(bits, state)

    def get_config(self) -> dict[str, Any]:
        names = ["n1", "n2", "rank", "bits", "polarizations"]
        names += ["tracking", "restart"] * self.tracking + ["equal_gain"] * self.equal_gain
        return {name: getattr(self, name) for name in names + ["subbands"] * bool(self.subbands)}
