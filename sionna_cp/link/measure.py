"""The measure stage, which estimates the channel state information (CSI) and may predict it."""

from typing import NamedTuple

import numpy as np

from sionna_cp.backend import Tensor, numpy_style, ops, randomness
from sionna_cp.backend.randomness import Purpose
from sionna_cp.layers.prediction import predict
from sionna_cp.link import wiener
from sionna_cp.scenarios.link_config import MeasureConfig
from sionna_cp.schemes.feedback import Feedback


class Request(NamedTuple):
    """The instants at which the CSI of a report is wanted. By default, that is its last CSI-RS."""

    #: The number of instants to predict, which are spread evenly over the report period.
    predicted: int = 0
    #: Whether all CSI-RS that the receiver keeps are wanted, oldest first.
    history: bool = False
    #: Whether it is for the CQI of the latest report. That is measured again with independent
    #: noise, as it would be optimistic on the estimates that the precoder was chosen from.
    for_cqi: bool = False

    @staticmethod
    def for_report(feedback: Feedback) -> "Request":
        return Request(feedback.predicted_instants, feedback.takes_history)

    @staticmethod
    def for_rating(feedback: Feedback) -> "Request":
        return Request(feedback.setting.instants_for(feedback.intervals), for_cqi=True)


class Sounding:
    """Gives each port's channel, as the receiver knows it when it chooses a PMI.

    Each port sends its reference signal (CSI-RS) alone and at full power, on `csi_rs_density`
    resource elements per resource block. The search uses the estimates on those subcarriers, so
    nothing is interpolated.
    """

    def __init__(self, config: MeasureConfig) -> None:
        self._config = config

    def __call__(
        self, measured: Tensor, key: Tensor, no: Tensor, request: Request, future: Tensor
    ) -> Tensor:
        """Map `Slots.measured` to the CSI [batch, rx, ports, reports, instants, subcarriers].

        `future` holds the predicted instants, as `Timing.future` gives them.
        """
        config = self._config
        used = np.array(config.history)[: 1 if request.for_cqi else None]
        used = used if request.predicted or request.history else used[:, -1:]
        h = measured[:, 0, :, 0, :, : used.max() + 1]
        if config.estimator:
            h = self._least_squares(h, key, no, request.for_cqi)
        if not np.array_equal(used.ravel(), range(h.shape[3])):
            h = ops.take(h, used.ravel(), axis=3)
        rx, ports, _, subcarriers = h.shape[1:]
        if request.predicted:
            # The predictor is a Wiener filter over frequency too, and needs white noise.
            past = ops.reshape(ops.moveaxis(h, 3, 1), (-1, used.shape[1], rx * ports, subcarriers))
            h = self._predicted(past, no if config.estimator else 0 * no, future, request.for_cqi)
            h = ops.moveaxis(
                ops.reshape(h, (-1, len(used) * h.shape[1], rx, ports, subcarriers)), 1, 3
            )
        elif config.estimator == "wiener" and not request.for_cqi:
            links = ops.reshape(ops.moveaxis(h, 3, 1), (-1, rx * ports, subcarriers))
            h = numpy_style(wiener.filter_sounding, links, no)
            h = ops.moveaxis(ops.reshape(h, (-1, used.size, rx, ports, subcarriers)), 1, 3)
        return ops.reshape(h, (-1, rx, ports, len(used), h.shape[3] // len(used), subcarriers))

    def _least_squares(self, h: Tensor, key: Tensor, no: Tensor, for_cqi: bool) -> Tensor:
        """Map channels [batch, rx, ports, instants, subcarriers] to estimates on the CSI-RS."""
        # Each port sends a 1 alone, so the least-squares estimate is the channel plus noise.
        y = ops.moveaxis(ops.take(h, list(self._config.sounded), axis=4), 3, 1)
        batch, (_, instants, *grid) = ops.shape(y)[0], y.shape
        purposes = (
            (Purpose.RATING, Purpose.EARLIER_RATING)
            if for_cqi
            else (Purpose.SOUNDING, Purpose.EARLIER_SOUNDING)
        )
        noise = [
            randomness.gaussian(key, purpose, [batch, count, *grid], no)
            for purpose, count in zip(purposes, (1, instants - 1), strict=True)
            if count
        ]
        return ops.moveaxis(y + ops.concatenate(noise, 1), 1, 3)

    def _predicted(self, past: Tensor, no: Tensor, future: Tensor, for_cqi: bool) -> Tensor:
        noise = ops.broadcast_to(no, ops.shape(past)[:1])
        found = predict(past, noise, range(1 - past.shape[1], 1), future)
        # The part of the channel that cannot be predicted still carries power, which a CQI counts.
        return found.mean + found.error if for_cqi else found.mean
