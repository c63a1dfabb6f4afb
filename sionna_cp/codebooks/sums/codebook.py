"""A sum of a few CP codewords. This is the project's extension of the paper."""

from typing import Any

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int
from sionna_cp.codebooks.base import MAX_INTERVALS, Codebook, bits_for
from sionna_cp.codebooks.sums.reports import TrackedReport, fewest_bits, report_for
from sionna_cp.codebooks.sums.shaping import shaped
from sionna_cp.codebooks.sums.terms import FIELD, Shape
from sionna_cp.codebooks.tracking import MAX_RESTART

MAX_BITS, _MAX_PORTS, _MAX_SUBBANDS, _MAX_RANK = 1000, 256, 512, 4


class SumCodebook(Codebook):
    r"""Sums of character-polynomial (CP) codewords, with one report for all subbands and streams.

    A stream starts from a wideband codeword :math:`v` of :meth:`CPCodebook.for_panel`, times an
    orthogonal pattern for each stream after the first. A few terms are then added, so that port
    :math:`i` on subband :math:`b` sends

    .. math::

        w_i(b) \propto v_i \left( 1 + \sum_t a_t \, p_t(i) \, d_t(b) \right).

    Both :math:`p_t` and :math:`d_t` are CP codewords of degree 1. The first names a beam, and the
    second a delay and a phase. The amplitudes :math:`a_t` decay by a fixed rule. The transmitter
    then makes each subband's columns orthonormal. **The envelope is not constant,** unless
    ``equal_gain`` is set. This is the project's extension, and is not in the paper.

    With several ``intervals``, :math:`d_t` also names a Doppler shift, and one report gives a
    precoder for each interval. In the layers, the OFDM symbol axis is time, and is divided evenly
    among the intervals. Search the output of :class:`CSIPredictor`, as they lie in the future.

    The digits of the precoding matrix indicator (PMI) depend on the number of subbands. The layers
    set that number through :meth:`for_subbands`.

    Parameters
    ----------
    n1 : `int`
        The number of columns of the panel. It has ``n1 * n2 * polarizations`` ports, from 2 to 256.
    n2 : `int`, (default 1)
        The number of rows of the panel.
    rank : `int`, (default 1)
        The number of streams, from 1 to 4, and at most the number of ports.
    bits : `int`
        The largest number of feedback bits in a whole report, up to 1,000. More bits give more
        terms. The minimum is 4 on 8 ports and 6 on 32, or one more with ``tracking``.
    polarizations : `int`, (default 2)
        The number of polarisations, 1 or 2.
    tracking : `bool`, (default `False`)
        Lets a report add its terms to the previous precoder, which suits slowly changing channels.
        Pass the previous PMI to the layers as ``state``, or zeros before the first report.
    equal_gain : `bool`, (default `False`)
        Keeps only the phases of the precoder, so that every port sends the same power.
    restart : `int`, (default 16)
        With ``tracking``, the period of the restarts in reports, from 1 to 256. A restart does not
        depend on earlier reports, so it ends the effect of any feedback bit errors.
    intervals : `int`, (default 1)
        The number of time intervals that a report covers, from 1 to 16.
    subbands : `None` (default) | `int`
        The number of subbands, from 1 to 512. With `None`, the codebook is wideband until
        :meth:`for_subbands` sets the number.

    Examples
    --------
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
        intervals: int = 1,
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
        self.intervals = check_int("intervals", intervals, 1, MAX_INTERVALS)
        name = f"bits, for {'tracking' if tracking else 'a sum'} on {n} ports,"
        self.bits = check_int(name, bits, fewest_bits(self._shape(1), self.tracking), MAX_BITS)
        self._fit(subbands)

    def _shape(self, subbands: int) -> Shape:
        subbands = check_int("the subbands of a sum", subbands, 1, _MAX_SUBBANDS)
        return Shape(self.n1, self.n2, self.polarizations, subbands, self.rank, self.intervals)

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
        fitted = self._shallow_copy()
        fitted._fit(num_subbands)
        return fitted

    @property
    def num_terms(self) -> int:
        """The number of terms that are added to the wideband codeword, over all streams."""
        return self.fresh.terms.count

    @property
    def storage_bits(self) -> int:
        terms = self.fresh.terms
        steps = terms.axes * len({tuple(widths) for widths in terms.widths.tolist()})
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
        self._require_state(state)
        return self.for_subbands(num_subbands).report.unpack(bits, state)

    def get_config(self) -> dict[str, Any]:
        names = ["n1", "n2", "rank", "bits", "polarizations"]
        names += ["tracking", "restart"] * self.tracking + ["equal_gain"] * self.equal_gain
        names += ["intervals"] * (self.intervals > 1) + ["subbands"] * bool(self.subbands)
        return {name: getattr(self, name) for name in names}
