"""The points at which a batch is simulated, and its outcomes. This does not load TensorFlow."""

from typing import NamedTuple, TypeAlias

import numpy as np

#: What happened in each slot of one point: arrays [slots] by name.
Outcomes: TypeAlias = dict[str, np.ndarray]


class Point(NamedTuple):
    """One scheme at one SNR, with the settings that a study tunes for it."""

    #: The index of the scheme in the scenario.
    scheme: int
    snr_db: float | None
    #: Link adaptation's SINR margin. None evaluates all margins, for the outer loop's trial.
    backoff_db: float | None = 0.0
    #: The regularisation of zero forcing. None uses the scenario's, or the default if that is
    #: "best".
    regularization: float | None = None

    @property
    def no(self) -> float:
        """The noise variance, at a total transmit power of 1."""
        return 0.0 if self.snr_db is None else 10 ** (-self.snr_db / 10)
