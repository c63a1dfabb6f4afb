"""What a `FeedbackCodec` does on fixed channels, by which runs and their workers know it."""

import hashlib
from typing import NamedTuple

import numpy as np

from sionna_cp import backend
from sionna_cp.codebooks.codec import FeedbackCodec

_PROBES, _PROBE_ELEMENTS, _PROBE_PATHS = 256, 1 << 22, 4
_KEPT = 4
# Another processor may round a value to the other bit.
_OTHER_BITS = 0.02


class Behaviour(NamedTuple):
    """A digest of all answers, and the first few of them, with the axes of `FeedbackCodec`."""

    digest: str
    h: np.ndarray
    no: np.ndarray
    bits: np.ndarray
    w: np.ndarray

    @staticmethod
    def of(codec: FeedbackCodec, subcarriers: int, rx: int, num_subbands: int) -> "Behaviour":
        """Try a codec, and refuse it if more than bits pass between its ends."""
        h, no = _probes(subcarriers, rx, codec.num_ant)
        with backend.outside_graphs():
            bits = backend.to_numpy(codec.report(h, no))
            w = backend.to_numpy(codec.precoders(bits, num_subbands))
            _refuse_batch_dependence(codec, h, no, bits, w)
            codec.report(np.roll(h, 1, axis=0), no)
            again = backend.to_numpy(codec.precoders(bits[::-1], num_subbands))[::-1]
        if not np.allclose(w, again, atol=1e-2):
            raise ValueError(
                "decode must depend on each report's bits alone, but gave other precoders for the "
                "same bits. It may hold no state, no random numbers, and nothing from encode."
            )
        # A few sums show any retraining. Rounded, they hide a processor's last digits.
        values = w.astype(complex).ravel().view(float)
        sums = np.random.RandomState(0).standard_normal((4, len(values))) @ values
        sketch = np.round(1e5 * sums / np.sqrt(len(values))).astype("<i8")
        digest = hashlib.sha256(bits.astype(bool).tobytes() + sketch.tobytes()).hexdigest()
        return Behaviour(digest, *(x[:_KEPT].copy() for x in (h, no, bits, w)))

    def confirm(self, codec: FeedbackCodec) -> None:
        """Refuse a codec that now answers otherwise, as one may that a worker has imported anew."""
        for name in _changed(codec, self.h, self.no, self.bits, self.w):
            raise ValueError(
                f"{name} of {codec.label or codec!r} gives other answers than when the run began. "
                "It may draw no random numbers, and for workers its weights must travel with it: "
                "pass a model or an object that holds them, not a function that reads a global."
            )


def _refuse_batch_dependence(
    codec: FeedbackCodec, h: np.ndarray, no: np.ndarray, bits: np.ndarray, w: np.ndarray
) -> None:
    """Refuse a codec that repeats its answers to a batch, but gives others to a part of it."""

    def changed(count: int) -> list[str]:
        return _changed(codec, h[:count], no[:count], bits[:count], w[:count])

    by_chance = changed(len(h))
    for name in (name for name in changed(_KEPT) if name not in by_chance):
        raise ValueError(
            f"{name} must treat each row of a batch alone, but its answer to a row depends on the "
            "other rows. A receiver knows only its own channel. Look for a mean, a maximum or a "
            "norm over axis 0, or for batch normalisation in training mode."
        )


def _changed(
    codec: FeedbackCodec, h: np.ndarray, no: np.ndarray, bits: np.ndarray, w: np.ndarray
) -> list[str]:
    """Return those of "encode" and "decode" that no longer give `bits` and `w`."""
    other_bits = backend.to_numpy(codec.report(h, no)) != bits
    differs = {
        "encode": other_bits.mean() > _OTHER_BITS,
        "decode": not np.allclose(
            backend.to_numpy(codec.precoders(bits, w.shape[1])), w, atol=1e-2
        ),
    }
    return [name for name in differs if differs[name]]


def _probes(subcarriers: int, rx: int, ports: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `h` and `no` that never change. A few paths each keep a trained encoder's interest."""
    rng = np.random.RandomState(0)
    count = min(_PROBES, max(4, _PROBE_ELEMENTS // (subcarriers * rx * ports)))
    turns = rng.random_sample((2, count, _PROBE_PATHS, 1))
    band = np.exp(-8j * np.pi * turns[0] * np.arange(subcarriers) / subcarriers)
    array = np.exp(2j * np.pi * turns[1] * np.arange(ports))
    array += 0.3 * rng.standard_normal((count, _PROBE_PATHS, 2 * ports)).view(complex)
    fading = rng.standard_normal((count, _PROBE_PATHS, 2 * rx)).view(complex)
    h = np.einsum("bkf,bkr,bkp->bfrp", band, fading, array) / np.sqrt(2 * _PROBE_PATHS)
    return h.astype(np.complex64), np.geomspace(1e-3, 10, count, dtype=np.float32)
