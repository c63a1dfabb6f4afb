"""The search of trellis codebooks, by the Viterbi algorithm.

That algorithm maximises `Re(t^H w)` for a target t, which is a sum over the ports. The first target
is near the precoder of equal-gain transmission, at the best of several common phases. Each later
target is `R w` for the last result w, which matches the phase and the receiver's combiner to it.
No such step lowers the gain `w^H R w`.
"""

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.trellis.windows import SlidingWindowCodebook
from sionna_cp.search import covariance as cov
from sionna_cp.search.method import Method, Task, channels_per_tile, uncertified
from sionna_cp.search.quadratic import QuadraticGain
from sionna_cp.search.tile import Tile

_PHASES = 16
# The number of further targets, for one row of the channel and for several.
_ROUNDS_FOR_ONE, _ROUNDS = 1, 3
_QUICKLY_LISTED = 1 << 12
_UNREACHABLE = -1e30


class ViterbiSearch(Method):
    """Searches a `SlidingWindowCodebook`. Each step is exact, but the result is uncertified."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert isinstance(task.codebook, SlidingWindowCodebook)
        self._code = task.codebook
        self.channels = channels_per_tile(task.num_subbands * _PHASES * 2**self._code.window)
        if not task.has_few_rows:
            self.channels = min(self.channels, channels_per_tile(task.input_floats // 8))

    @classmethod
    def serves(cls, task: Task) -> bool:
        return isinstance(task.codebook, SlidingWindowCodebook) and not task.options.exact

    @classmethod
    def suits(cls, task: Task) -> bool:
        return task.listed > _QUICKLY_LISTED

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, Tensor]:
        code, few = self._code, self.task.has_few_rows
        matrix = tile.rows if few else tile.covariance
        gain = QuadraticGain(ops.reshape(matrix, (-1, *matrix.shape[2:])), not few)
        target = gain.apply_covariance(gain.start())
        phasors = backend.like(np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)[:, None], target)
        turned = target[:, None] * phasors
        metrics = _Trellis(code, ops.reshape(turned, (-1, code.num_ant))).best_metrics()
        best = ops.argmax(ops.reshape(metrics, (-1, _PHASES)), axis=1)

        def improve(_: Tensor, carried: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            pmi = code.pmi_of(_Trellis(code, carried[0]).best_windows())
            return gain.apply_covariance(code.compute(pmi, precision)[..., 0]), pmi

        zeros = ops.zeros((target.shape[0], code.num_digits), "int32")
        start = cov.pick(turned, best[:, None])[:, 0], zeros
        rounds = 1 + (_ROUNDS_FOR_ONE if self.task.rows == 1 else _ROUNDS)
        pmi = ops.fori_loop(0, rounds, improve, start)[1]
        return uncertified(ops.reshape(pmi, (*matrix.shape[:2], -1)))


class _Trellis:
    """The Viterbi algorithm for `targets` [count, num_ant]. The last axis of a metric is `count`.

    A state is a window without its oldest `low` bits, which is the fewest that a port shifts in.
    For a port that shifts in one more, pairs of states merge first, so all steps have one shape.
    """

    def __init__(self, code: SlidingWindowCodebook, targets: Tensor) -> None:
        self._shares, self._size = code.shares, 2**code.window
        self._low, self._high = int(code.shares[1:].min()), int(code.shares[1:].max())
        self._targets = [ops.transpose(part(targets)) for part in (ops.real, ops.imag)]
        penalties = np.zeros(code.entries.shape)
        penalties[0, 2 ** code.shares[0] :] = _UNREACHABLE  # The register starts at zero.
        tables = code.entries.real, code.entries.imag, penalties
        self._tables = [backend.like(table, self._targets[0]) for table in tables]
        shape = self._size >> self._low, targets.shape[0]
        self._start = ops.zeros(shape, backend.dtype_of(self._targets[0]))

    def best_metrics(self) -> Tensor:
        """Return the largest `Re(t^H w)` of each target, [count]."""
        last = ops.fori_loop(
            0, len(self._shares), lambda port, metric: self._step(metric, port)[0], self._start
        )
        return ops.max(last, axis=0)

    def best_windows(self) -> Tensor:
        """Return the best codeword's window at each port, [count, num_ant]."""
        n, count = len(self._shares), self._start.shape[1]
        entering = ops.scan(self._step, self._start, ops.arange(n, dtype="int32"))[1]

        def best_of(windows: Tensor, port: Tensor) -> Tensor:
            before = ops.take(entering, port, axis=0)
            metrics = ops.take_along_axis(before, windows // 2**self._low, axis=0)
            best = ops.argmax(metrics + self._branches(port, windows), axis=0)
            return ops.take_along_axis(windows, best[None], axis=0)[0]

        def trace_back(later: Tensor, port: Tensor) -> tuple[Tensor, Tensor]:
            shift = ops.take(backend.like(2**self._shares, later), port + 1)
            oldest = ops.arange(2**self._high, dtype="int32")[:, None] % shift
            window = best_of((oldest * self._size + later) // shift, port)
            return window, window

        last = best_of(ops.tile(ops.arange(self._size, dtype="int32")[:, None], (1, count)), n - 1)
        earlier = ops.scan(trace_back, last, ops.arange(n - 2, -1, -1, dtype="int32"))[1]
        return ops.transpose(ops.concatenate([ops.flip(earlier, 0), last[None]]))

    def _step(self, metric: Tensor, port: Tensor) -> tuple[Tensor, Tensor]:
        """Return the states' metrics after a port, and those that enter its windows."""
        if self._high > self._low:
            merges = ops.take(backend.as_tensor(self._shares > self._low, "bool"), port)
            metric = ops.where(merges, _repeated(_largest_part(metric, 2), 2), metric)
        extended = _repeated(metric, 2**self._low) + self._branches(port)
        return _largest_part(extended, 2**self._low), metric

    def _branches(self, port: Tensor, windows: Tensor = None) -> Tensor:
        """Return what a port adds to the metric for some `windows` [any, count], or for all."""
        rows = (ops.take(table, port, axis=0) for table in self._tables)
        real, imag, penalty = (
            x[:, None] if windows is None else ops.take(x, windows) for x in rows
        )
        target = [ops.take(part, port, axis=0) for part in self._targets]
        return real * target[0] + imag * target[1] + penalty


def _largest_part(x: Tensor, parts: int) -> Tensor:
    """Split the first axis into `parts`, and return their element-wise maximum."""
    return ops.max(ops.reshape(x, (parts, -1, x.shape[1])), axis=0)


def _repeated(x: Tensor, times: int) -> Tensor:
    rows, count = x.shape
    return ops.reshape(ops.broadcast_to(x[:, None], (rows, times, count)), (-1, count))
