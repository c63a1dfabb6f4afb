"""The enhanced Type-II codebook for predicted PMI of Release 18 (TS 38.214, 5.2.2.2.10)."""

from typing import Any

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_choice, check_int
from sionna_cp.codebooks.nr.combining import Expected
from sionna_cp.codebooks.nr.etype2 import EType2Codebook


class DopplerCodebook(EType2Codebook):
    r"""The Doppler codebook of 5G NR Release 18 (TS 38.214, 5.2.2.2.10).

    It extends enhanced Type-II (eType-II), which is :class:`EType2Codebook`, over time. One report
    gives a precoding matrix indicator (PMI) for each subband :math:`t` of :math:`N_3` in each
    interval :math:`u` of :math:`N_4`. Each layer combines :math:`L` beams :math:`\mathbf{v}_i`,
    :math:`M` delay taps :math:`n_f`, and the two Doppler shifts :math:`s_0 = 0` and :math:`s_1`:

    .. math::

        \mathbf{w}(u, t) \propto \sum_{q=0}^{1} \sum_{f=0}^{M-1} \sum_{i=0}^{L-1}
        x_{q,f,i} \, e^{2 \pi j u s_q / N_4} \, e^{2 \pi j t n_f / N_3} \, \mathbf{v}_i .

    With one interval, there is no second shift, and a report is that of eType-II. In the layers,
    the OFDM symbol axis is time, and is divided evenly among the intervals. Search the output of
    :class:`CSIPredictor`, as the intervals lie in the future.

    Parameters
    ----------
    n1 : `int`
        The number of columns of the panel, which has ``2 * n1 * n2`` ports, from 4 to 128.
    n2 : `int`, (default 1)
        The number of rows of the panel. The standard must define the pair ``(n1, n2)``.
    rank : `int`, (default 1)
        The number of streams, from 1 to 4.
    combination : `int`, (default 2)
        The standard's ``paramCombination-Doppler``, from 1 to 9. **The numbers are not
        eType-II's.** Combinations 1 and 2 have 2 beams, and are the only ones on 4 ports. 3 to 7
        have 4 beams. 8 and 9 have 6 beams, and need at least 32 ports, ``r=1`` and rank 1 or 2.
    r : `int`, (default 1)
        The number of precoders for each subband, 1 or 2. With 2, each half of a subband counts as
        a subband in the PMIs and in ``n3``.
    intervals : `int`, (default 4)
        The number of intervals :math:`N_4`, which is 1, 2, 4 or 8.
    n3 : `None` (default) | `int`
        The number of precoders :math:`N_3` across the band, at most ``19 * r``. With `None`, the
        codebook has one until :meth:`for_subbands` sets the number.

    Notes
    -----
    :meth:`from_fields` takes the indices of :class:`EType2Codebook`, with these changes:

    - ``i110`` [..., rank] is each layer's :math:`s_1 - 1`. It is 0 with 1 or 2 intervals.
    - ``i17``, ``k2`` and ``c`` are [..., rank, Q, M, 2L], for Q = 2 shifts, or 1 with one interval.

    The PMI holds eType-II's digits and i110. Its last digit is :math:`u N_3 + t`, and is not sent.

    Examples
    --------
    >>> codebook = DopplerCodebook(8, 2, combination=1, intervals=4)
    >>> codebook.report_bits(13), codebook.length_bits(13)
    (62, 2)
    """

    _NAME, _RULE = "The Doppler codebook", "TS 38.214, 5.2.2.2.10"
    _COMBINATIONS = (
        (2, 1 / 8, 1 / 16, 1 / 4),
        (2, 1 / 4, 1 / 8, 1 / 2),
        (4, 1 / 4, 1 / 8, 1 / 4),
        (4, 1 / 4, 1 / 4, 1 / 4),
        (4, 1 / 4, 1 / 4, 1 / 2),
        (4, 1 / 4, 1 / 4, 3 / 4),
        (4, 1 / 2, 1 / 4, 1 / 2),
        (6, 1 / 4, 0, 1 / 2),
        (6, 1 / 4, 0, 3 / 4),
    )

    def __init__(
        self,
        n1: int,
        n2: int = 1,
        rank: int = 1,
        combination: int = 2,
        r: int = 1,
        intervals: int = 4,
        *,
        n3: int | None = None,
    ) -> None:
        name = f"intervals ({self._RULE})"
        self.intervals = check_choice(name, check_int(name, intervals, 1), (1, 2, 4, 8))
        super().__init__(n1, n2, rank, combination, r, n3=n3)

    def _expected_fields(self) -> Expected:
        fields, form = dict(super()._expected_fields()), self.format
        for name in ("i17", "k2", "c"):
            fields[name] = (self.rank, form.shifts, form.taps, form.rows), fields[name][1]
        return fields | {"i110": ((self.rank,), max(self.intervals - 1, 1))}

    @backend.keeps_64_bits
    def from_fields(self, n3: int, *, precision: str | None = None, **fields: Any) -> Tensor:
        """Return the precoders that the indices of TS 38.214 describe.

        Parameters
        ----------
        n3 : `int`
            The number of subbands, which is N3 in the standard.
        precision : `None` (default) | "single" | "double"
            The precision of the result. `None` follows Sionna's global setting.
        **fields : arrays of `int`
            The standard's indices, with the names and shapes that the class's Notes list.

        Returns
        -------
        w : [..., intervals, n3, num_ant, rank], `complex`
            The precoder of each subband in each interval. Its columns have unit norm, so divide it
            by ``sqrt(rank)`` for the standard's matrix.
        """
        w = super().from_fields(n3, precision=precision, **fields)
        return ops.reshape(w, (*w.shape[:-3], self.intervals, n3, self.num_ant, self.rank))

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"intervals": self.intervals}
