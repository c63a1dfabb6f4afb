"""A fingerprint of a `FeedbackCodec`, made from its outputs on fixed probe channels.

Stored runs identify a codec by this fingerprint, and workers use it to verify their copy.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.codebooks.codec import FeedbackCodec

_PROBES, _PROBE_ELEMENTS, _PROBE_PATHS = 256, 1 << 22, 4
# The number of probes whose inputs and outputs are stored for later checks.
_STORED_PROBES = 4
# This fraction of the bits may differ, because another processor may round differently.
_BIT_TOLERANCE = 0.02


class Behaviour(NamedTuple):
    """A digest of a codec's outputs on all probes, with the first few inputs and outputs.

    The arrays have the axes that `FeedbackCodec` documents.
    """

    digest: str
    h: np.ndarray
    no: np.ndarray
    bits: np.ndarray
    w: np.ndarray

    @staticmethod
    def of(
        codec: FeedbackCodec, history: int, subcarriers: int, rx: int, num_subbands: int
    ) -> "Behaviour":
        """Probe a codec, and raise an error if anything but the bits passes between its ends."""
        h, no = _probes(history if codec.history else 1, subcarriers, rx, codec.num_ant)
        h = h if codec.history else h[:, 0]
        with backend.outside_graphs():
            bits = backend.to_numpy(codec.report(h, no))
            w = backend.to_numpy(codec.precoders(bits, num_subbands))
            _refuse_batch_dependence(codec, h, no, bits, w)
            codec.report(np.roll(h, 1, axis=0), no)
            again = backend.to_numpy(codec.precoders(bits[::-1], num_subbands))[::-1]
        if not np.allclose(w, again, atol=1e-2):
            raise ValueError(
                "decode must depend on each report's bits alone, but gave different precoders for "
                "the same bits. It must not keep a state, draw random numbers, or share data with "
                "encode."
            )
        # A few random projections of the precoders reveal any retraining. They are rounded, so
        # that the digest does not depend on a processor's floating-point errors.
        values = w.astype(complex).ravel().view(float)
        projections = np.random.RandomState(0).standard_normal((4, len(values))) @ values
        sketch = np.round(1e5 * projections / np.sqrt(len(values))).astype("<i8")
        digest = hashlib.sha256(bits.astype(bool).tobytes() + sketch.tobytes()).hexdigest()
        return Behaviour(digest, *(x[:_STORED_PROBES].copy() for x in (h, no, bits, w)))

    def confirm(self, codec: FeedbackCodec) -> None:
        """Raise an error if the codec's outputs have changed, as when a worker re-imports it."""
        for name in _changed(codec, self.h, self.no, self.bits, self.w):
            raise ValueError(
                f"{name} of {codec.label or codec!r} gives other answers than when the run began. "
                "It must not draw random numbers, and its weights must be pickled with it for the "
                "workers. Pass a model or an object that holds them, not a function that reads a "
                "global variable."
            )


def _refuse_batch_dependence(
    codec: FeedbackCodec, h: np.ndarray, no: np.ndarray, bits: np.ndarray, w: np.ndarray
) -> None:
    """Raise an error if the outputs repeat for the whole batch, but change for a part of it."""

    def changed(count: int) -> list[str]:
        return _changed(codec, h[:count], no[:count], bits[:count], w[:count])

    not_repeatable = changed(len(h))
    for name in (name for name in changed(_STORED_PROBES) if name not in not_repeatable):
        raise ValueError(
            f"{name} must treat each row of a batch alone, but its answer to a row depends on the "
            "other rows. A receiver knows only its own channel. Look for a mean, a maximum or a "
            "norm over axis 0. With batch normalisation, call a Keras model with training=False, "
            "and put a PyTorch module in eval() mode."
        )


def _changed(
    codec: FeedbackCodec, h: np.ndarray, no: np.ndarray, bits: np.ndarray, w: np.ndarray
) -> list[str]:
    """Return the names of the ends, "encode" or "decode", that no longer give `bits` and `w`."""
    flipped = backend.to_numpy(codec.report(h, no)) != bits
    differs = {
        "encode": flipped.mean() > _BIT_TOLERANCE,
        "decode": not np.allclose(
            backend.to_numpy(codec.precoders(bits, w.shape[1] // codec.intervals)), w, atol=1e-2
        ),
    }
    return [name for name in differs if differs[name]]


def _probes(instants: int, subcarriers: int, rx: int, ports: int) -> tuple[np.ndarray, np.ndarray]:
    """Return fixed probe channels `h`, with a time axis after the batch, and noise variances `no`.

    Each channel has a few paths, so that it resembles the data on which an encoder was trained.
    """
    rng = np.random.RandomState(0)
    count = min(_PROBES, max(4, _PROBE_ELEMENTS // (instants * subcarriers * rx * ports)))
    frequencies = rng.random_sample((2, count, _PROBE_PATHS, 1))
    band = np.exp(-8j * np.pi * frequencies[0] * np.arange(subcarriers) / subcarriers)
    array = np.exp(2j * np.pi * frequencies[1] * np.arange(ports))
    array += 0.3 * rng.standard_normal((count, _PROBE_PATHS, 2 * ports)).view(complex)
    fading = rng.standard_normal((count, _PROBE_PATHS, 2 * rx)).view(complex)
    dopplers = rng.random_sample((count, _PROBE_PATHS, 1, 1)) - 0.5
    fading = fading[:, :, None] * np.exp(1j * np.pi * dopplers * np.arange(instants)[:, None])
    h = np.einsum("bkf,bktr,bkp->btfrp", band, fading, array) / np.sqrt(2 * _PROBE_PATHS)
    return h.astype(np.complex64), np.geomspace(1e-3, 10, count, dtype=np.float32)
