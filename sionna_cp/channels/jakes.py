"""Rayleigh fading with the classical Doppler spectrum, at any instants."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.constants
import scipy.special

from sionna_cp.backend import Tensor, tf
from sionna_cp.channels import randomness
from sionna_cp.channels.randomness import Purpose
from sionna_cp.channels.source import Request
from sionna_cp.channels.timing import of_each_draw, symbol_rate
from sionna_cp.scenarios.scenario import Scenario

_MOST_CORRELATIONS = 1 << 25


def doppler_hz(scenario: Scenario) -> float:
    """Return the largest Doppler shift."""
    return float(scenario.speed_kmh / 3.6 * scenario.carrier_ghz * 1e9 / scipy.constants.c)


def fading(scenario: Scenario, request: Request, shape: Sequence[int]) -> Tensor:
    """Return Gaussian numbers [instants, size, *shape], with Jakes's correlation."""
    key, symbols, shape = request.key, request.symbols, [request.size, *shape]
    now, count = randomness.gaussian(key, Purpose.FADING, shape), symbols.shape[1]
    if count == 1:
        return now[None]
    if symbols.size * count > _MOST_CORRELATIONS:
        raise ValueError(
            f"{count} instants a draw at {len(symbols)} ages are too many for this channel. Lower "
            "report_history, report_period or harq."
        )
    lags = symbols[:, :, None] - symbols[:, None]
    angles = 2 * math.pi * doppler_hz(scenario) * lags / symbol_rate(scenario)
    # Slow fading is all but singular.
    roots = np.linalg.cholesky(scipy.special.j0(angles) + 1e-12 * np.eye(count))
    mixing = roots[:, 1:].astype(np.complex64)
    parts = [now[None], randomness.gaussian(key, Purpose.AGEING, shape)[None]]
    if count > 2:
        parts.append(randomness.gaussian(key, Purpose.EARLIER_FADING, [count - 2, *shape]))
    if len(mixing) > 1:
        others = tf.einsum("bij,jb...->ib...", of_each_draw(mixing, request), tf.concat(parts, 0))
    else:
        others = tf.tensordot(mixing[0], tf.concat(parts, 0), 1)
    return tf.concat([now[None], others], 0)
