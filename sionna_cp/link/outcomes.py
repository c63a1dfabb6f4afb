"""What a batch gives back. This needs no TensorFlow."""

from typing import TypeAlias

import numpy as np

#: Names a point: the position of a scheme, and an SNR in dB or None.
PointKey: TypeAlias = tuple[int, float | None]
#: What happened in each slot of one point: arrays [slots] by name.
Outcomes: TypeAlias = dict[str, np.ndarray]
