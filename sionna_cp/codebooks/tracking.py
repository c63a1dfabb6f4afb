"""Differential feedback, which updates the previous precoder. It extends the paper's code."""

import math
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int, check_real
from sionna_cp.codebooks.base import MAX_ANTENNAS, Codebook, bits_for, index_to_digits
from sionna_cp.codebooks.cp import CPCodebook
from sionna_cp.codebooks.fields import MAX_FIELD_SIZE, next_prime, smallest_factor
from sionna_cp.codebooks.panel.trials import scrambled
from sionna_cp.codebooks.phases import centred_phases, equal_gain_entries

#: Phases are integer multiples of 2 pi / TURN, so that both ends accumulate them identically.
TURN = 4096
MAX_RESTART = 256


class TrackingCodebook(Codebook):
    r"""Differential feedback with a constant envelope, for channels that change slowly.

    The first bit of a report says whether the others name an update of the previous precoder, or
    a fresh codeword from :meth:`CPCodebook.for_panel`. An update rotates port :math:`i` as

    .. math::

        w_i \leftarrow w_i \exp(j s \theta_i),

    where :math:`s` is ``step``, and :math:`\theta_i \in (-\pi, \pi]` is the phase of a
    character-polynomial (CP) codeword of degree 1. Its evaluation points are permuted from report
    to report. Update 0 changes nothing. This is the project's extension, and is not in the paper.

    After a feedback bit error the two ends disagree, and the receiver cannot detect that. So the
    first report, and every ``restart``-th after it, spends all its bits on a panel codeword.

    The precoding matrix indicator (PMI) holds the report as an integer, the phase of each port in
    units of :math:`2 \pi / 4096`, and the index of the next report in the restart cycle. Only the
    first digit is sent. Pass the previous PMI to the layers as ``state``, or zeros at the start.

    Parameters
    ----------
    n1 : `int`
        The number of columns of the panel, which has ``n1 * n2 * polarizations`` ports.
    n2 : `int`, (default 1)
        The number of rows of the panel.
    bits : `int`
        The number of feedback bits for each stream and subband, at most 14. The minimum grows
        with the number of ports, and is 5 on 8 ports and 7 on 32.
    polarizations : `int`, (default 2)
        The number of polarisations, 1 or 2.
    step : `float`, (default 0.15)
        The step size of an update, from 0 to 1.
    restart : `int`, (default 16)
        The period of the restarts in reports, from 1 to 256.

    Attributes
    ----------
    whole : :class:`CPCodebook`
        The panel code of a scheduled restart, which may use all the bits.
    fresh : :class:`CPCodebook`
        The panel code of any other fresh report, which may use all but the first bit.
    moves : :class:`CPCodebook`
        The code of the updates.

    Examples
    --------
    >>> codebook = TrackingCodebook(4, bits=6)
    >>> codebook.num_bits, codebook.fresh.size, codebook.moves.size
    (6, 31, 31)
    """

    has_state = True

    def __init__(
        self,
        n1: int,
        n2: int = 1,
        *,
        bits: int,
        polarizations: int = 2,
        step: float = 0.15,
        restart: int = 16,
    ) -> None:
        self.n1, self.n2 = check_int("n1", n1, 1), check_int("n2", n2, 1)
        self.polarizations = check_int("polarizations", polarizations, 1, 2)
        n = self.num_ant = check_int("the panel's ports", n1 * n2 * polarizations, 2, MAX_ANTENNAS)
        low, high = (1 + bits_for(size) for size in (next_prime(n), MAX_FIELD_SIZE))
        self.bits = check_int(f"bits, for tracking on {n} ports,", bits, low, high)
        self.step = check_real("step", step, 0, 1)
        self.restart = check_int("restart", restart, 1, MAX_RESTART)
        self.radices = (2**self.bits, *[TURN] * n, self.restart)
        self.whole, self.fresh = (
            CPCodebook.for_panel(n1, n2, bits=budget, polarizations=polarizations)
            for budget in (self.bits, self.bits - 1)
        )
        q = next(x for x in range(2 ** (self.bits - 1), 1, -1) if smallest_factor(x) == x)
        self.moves = CPCodebook(n, 1, q, (1 + _shuffled((q - 1,), 6)[:n]).tolist())
        # The permutation of the evaluation points for each report index, [restart, num_ant].
        self.orders = _shuffled((self.restart, n), 7)
        # The phase increment for each symbol of an update, [q], in units of 2 pi / TURN.
        self.turns = np.round(self.step * centred_phases(q) * TURN / (2 * math.pi)).astype(int)

    @property
    def fields(self) -> tuple[slice, ...]:
        return (slice(0, 1),)

    @property
    def storage_bits(self) -> int:
        codes = sum(code.storage_bits for code in (self.whole, self.fresh, self.moves))
        return codes + sum(map(bits_for, self.radices[1:]))

    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        return equal_gain_entries(pmi[..., 1:-1], TURN, precision)[..., None]

    def advance(self, state: Tensor, report: Tensor) -> Tensor:
        """Apply a report to the previous PMI, as both ends do.

        Parameters
        ----------
        state : [..., num_digits], `int32`
            A tensor of the previous PMIs, or of zeros before the first report.
        report : [...], `int32`
            A tensor of the reports, as integers in ``range(2**bits)``.

        Returns
        -------
        pmi : [..., num_digits], `int32`
            The new PMIs, which are also the next ``state``.
        """
        half, report_index = 2 ** (self.bits - 1), state[..., -1:]
        symbols = self.moves.symbols(report[..., None] % half % self.moves.q)
        order = ops.take(backend.like(self.orders, state), report_index[..., 0], axis=0)
        increments = ops.take(backend.like(self.turns, state), symbols, axis=0)
        updated = state[..., 1:-1] + ops.take_along_axis(increments, order, axis=-1)
        phases = ops.where(report[..., None] < half, updated, _phases(self.fresh, report % half))
        phases = ops.where(report_index > 0, phases, _phases(self.whole, report))
        return ops.concatenate(
            [report[..., None], phases % TURN, (report_index + 1) % self.restart], -1
        )

    def unpack_report(self, bits: Tensor, num_subbands: int, state: Tensor = None) -> Tensor:
        self._require_state(state)
        return self.advance(state, super().unpack_report(bits, num_subbands)[..., 0])

    def get_config(self) -> dict[str, Any]:
        names = ("n1", "n2", "bits", "polarizations", "step", "restart")
        return {name: getattr(self, name) for name in names}


def _shuffled(shape: tuple[int, ...], stream: int) -> np.ndarray:
    """Return fixed pseudo-random permutations along the last axis."""
    return np.argsort(scrambled(shape, 2**62, stream), kind="stable")


def _phases(code: CPCodebook, index: Tensor) -> Tensor:
    """Map codeword indices [...] to phases [..., num_ant], in units of 2 pi / TURN.

    An index that is out of range wraps around.
    """
    return (code.symbols(index_to_digits(index, code.radices)) * TURN + code.q // 2) // code.q
