"""The measure stage, which estimates the channel state information (CSI) from the CSI-RS."""

import numpy as np

from sionna_cp.backend import Tensor, blocks, ops, randomness, tensor_numpy
from sionna_cp.backend.randomness import Purpose
from sionna_cp.link import wiener
from sionna_cp.scenarios.link_config import MeasureConfig


class Sounding:
    """Estimates each port's channel, as the receiver knows it when it chooses a PMI.

    Each port sends its reference signal (CSI-RS) alone and at full power, on `csi_rs_density`
    resource elements per resource block. The search uses the estimates on those subcarriers, so
    nothing is interpolated.
    """

    def __init__(self, config: MeasureConfig) -> None:
        self._config = config
        if config.estimator:
            port, symbol, _ = np.indices((config.ports, config.ports, len(config.sounded)))
            grid = blocks.grid_with_pilots(port == symbol, np.ones(port.shape))
            self._estimator = blocks.LSChannelEstimator(grid, None)

    def __call__(self, measured: Tensor, key: Tensor, no: Tensor, again: bool = False) -> Tensor:
        """Map `Slots.measured` to the CSI [batch, rx, ports, reports, sounded subcarriers].

        With `again`, return unfiltered least-squares estimates for the latest report, with
        independent noise. The CQI is computed from those, because it would be optimistic on the
        estimates that the precoder was chosen from.
        """
        if not self._config.estimator:
            return measured[:, 0, :, 0]
        measured = measured[..., :1, :] if again else measured
        # Only port p sends a 1 in symbol p, so the received grid is the channel plus noise.
        sounded = ops.take(measured[:, :, :, 0], list(self._config.sounded), axis=5)
        y = ops.transpose(sounded, (0, 4, 1, 2, 3, 5))[:, :, 0]
        batch, (_, reports, *grid) = ops.shape(y)[0], y.shape
        purpose = Purpose.RATING if again else Purpose.SOUNDING
        noise = [randomness.gaussian(key, purpose, [batch, 1, *grid], no)]
        if reports > 1:
            noise.append(
                randomness.gaussian(key, Purpose.EARLIER_SOUNDING, [batch, reports - 1, *grid], no)
            )
        # The reports take the place of the receivers on axis 1 of the estimator's input.
        h = self._estimator(y + ops.concatenate(noise, 1), no)[0]
        if self._config.estimator == "wiener" and not again:
            links = ops.reshape(h, (-1, grid[0] * grid[1], grid[2]))
            h = ops.reshape(wiener.filter_sounding(tensor_numpy, links, no), (-1, *h.shape[1:]))
        return ops.transpose(h, (0, 2, 3, 4, 1, 5))[:, :, 0]
