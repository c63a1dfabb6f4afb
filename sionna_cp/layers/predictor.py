"""The receiver's prediction of the channel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_int, check_real
from sionna_cp.layers.base import PrecisionLayer, check_shape, keras, serializable
from sionna_cp.layers.prediction import predict
from sionna_cp.search.batches import spread_over

_MOST_PAST, _MOST_FUTURE, _MOST_STEPS = 64, 1024, 256
_LATEST = 1e6


@serializable
class CSIPredictor(PrecisionLayer):
    """Predicts the channel state information (CSI) from its estimates at earlier instants.

    The layer transforms the estimates to the delay domain. For each delay, it fits a Doppler
    spectrum to all pairs of antennas between a transmitter and a receiver, and applies the Wiener
    filter of that spectrum. It needs neither the speed nor a channel model. This is what
    ``csi_prediction="wiener"`` does in a :class:`Scenario`.

    The estimates must be less than half a period of the largest Doppler shift apart. Otherwise the
    shifts alias, and only instants that continue their regular spacing are predicted well. The
    output shrinks towards zero where the channel cannot be predicted. Gradients pass through the
    filter, but not through the fit of the spectrum.

    Parameters
    ----------
    past : sequence of `float`
        The instants of the estimates in slots, in the order of the symbol axis. There are 2 to 64,
        and all differ.
    future : sequence of `float`
        The instants to predict, in slots on the same time axis.
    precision : `None` (default) | "single" | "double"
        The precision of the calculations and outputs. `None` follows Sionna's global setting.

    Input
    -----
    h_hat : [batch_size, num_rx, num_rx_ant, num_tx, num_tx_ant, len(past), num_subcarriers], `complex`
        The channel estimates, on evenly spaced subcarriers. Least-squares estimates suit best, as
        their noise is white.
    no : `float` | the shape of ``h_hat`` or its first axes, `float`
        The variance of the estimates' errors, or 0 for a true channel. It is averaged over each
        pair of a transmitter and a receiver.

    Output
    ------
    h_predicted : [batch_size, num_rx, num_rx_ant, num_tx, num_tx_ant, len(future), num_subcarriers], `complex`
        The predicted channel. Pass it as ``h_hat`` to :class:`LimitedFeedbackPrecoder`.

    Examples
    --------
    A channel that turns by 0.05 cycles in each slot is predicted 5 slots ahead:

    >>> import numpy as np
    >>> import sionna_cp as cp
    >>> past = np.arange(-35, 1, 5)
    >>> h_hat = np.exp(2j * np.pi * 0.05 * past).reshape(1, 1, 1, 1, 1, 8, 1)
    >>> h_predicted = cp.CSIPredictor(past, future=[5])(h_hat, 1e-3)
    >>> round(float(np.angle(np.array(h_predicted)).item() / (2 * np.pi)), 2)
    0.25
    """  # noqa: E501

    def __init__(
        self,
        past: Sequence[float],
        future: Sequence[float],
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self.past = _instants("past", past, 2, _MOST_PAST)
        self.future = _instants("future", future, 1, _MOST_FUTURE)
        if np.ptp(self.past) >= _MOST_STEPS * np.diff(np.sort(self.past)).min():
            raise ValueError(
                f"past must hold different instants, no closer than 1/{_MOST_STEPS} of their "
                f"span, got {list(self.past)}."
            )

    def call(self, h_hat: Tensor, no: Any) -> Tensor:
        _, num_rx, rx_ant, num_tx, tx_ant, count, subcarriers = self.compute_output_shape(
            h_hat.shape
        )
        h = backend.as_tensor(h_hat, backend.COMPLEX[self.precision])
        no = ops.mean(spread_over("no", no, ops.shape(h), self.precision), axis=(2, 4, 5, 6))
        h = ops.transpose(h, (0, 1, 3, 5, 2, 4, 6))
        h = ops.reshape(h, (-1, len(self.past), rx_ant * tx_ant, subcarriers))
        # Large instants would lose their fractions in single precision.
        past, future = (np.subtract(x, max(self.past)) for x in (self.past, self.future))
        h = predict(h, ops.ravel(no), past.tolist(), backend.like(future, no)).mean
        h = ops.reshape(h, (-1, num_rx, num_tx, count, rx_ant, tx_ant, subcarriers))
        return ops.transpose(h, (0, 1, 4, 2, 5, 3, 6))

    def compute_output_shape(self, h_hat_shape: Any, no_shape: Any = None) -> tuple[Any, ...]:
        axes = dict.fromkeys(["batch", "num_rx", "num_rx_ant", "num_tx", "num_tx_ant"])
        sizes = {"len(past)": len(self.past), "num_subcarriers": None}
        check_shape("h_hat", h_hat_shape, axes | sizes)
        return (*h_hat_shape[:5], len(self.future), h_hat_shape[6])

    def compute_output_spec(self, h_hat: Any, no: Any) -> Any:
        shape = self.compute_output_shape(h_hat.shape)
        return keras.KerasTensor(shape, backend.COMPLEX[self.precision])

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "past": list(self.past), "future": list(self.future)}


def _instants(name: str, values: Any, fewest: int, most: int) -> tuple[float, ...]:
    if np.ndim(values) != 1:
        raise ValueError(f"{name} must be a list of instants in slots, got {values!r}.")
    check_int(f"the number of instants in {name}", len(values), fewest, most)
    return tuple(check_real(name, x, -_LATEST, _LATEST) for x in np.asarray(values).tolist())
