"""The exact PSK search for one receive antenna."""

import math

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks.psk import PSKCodebook
from sionna_cp.search import covariance as cov
from sionna_cp.search.method import Method, Task, channels_per_tile
from sionna_cp.search.tile import Tile


class PhaseSweep(Method):
    """Searches a PSK codebook by a sweep over the common phase, if the channel has one row."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.channels = channels_per_tile(task.input_floats)

    @classmethod
    def serves(cls, task: Task) -> bool:
        return isinstance(task.codebook, PSKCodebook) and task.rows == 1

    def choose(self, tile: Tile, precision: str) -> tuple[Tensor, None]:
        codebook = self.task.codebook
        return psk_sweep(ops.reshape(tile.h, (-1, codebook.num_ant)), codebook.radices[0]), None


def psk_sweep(h: Tensor, m: int) -> Tensor:
    """Map channels [batch, num_ant] to the best PMIs [batch, num_ant - 1] of `m`-PSK.

    The best codeword rounds each antenna's ideal phase after some common phase rotation. As that
    rotation sweeps one PSK step, each antenna's rounding flips once, which leaves num_ant
    candidates.
    """
    step = 2 * math.pi / m
    ideal = -ops.arctan2(ops.imag(h), ops.real(h)) / step
    lower = ops.floor(ideal)
    excess = ideal - lower
    rounds_up = ops.cast(excess[:, None, :] > excess[:, :, None], backend.dtype_of(ideal))
    terms = h * backend.to_complex(ops.cos(lower * step), ops.sin(lower * step))
    increment = backend.like(complex(math.cos(step) - 1, math.sin(step)), h)
    sums = ops.sum(terms, -1)[:, None] + increment * ops.sum(
        cov.times(terms[:, None], rounds_up), -1
    )
    best = ops.argmax(cov.power(sums), axis=-1)
    symbols = ops.cast(lower + cov.pick(rounds_up, best[:, None])[:, 0], "int32")
    return (symbols[:, 1:] - symbols[:, :1]) % m
