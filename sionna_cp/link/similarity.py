"""The squared generalised cosine similarity (SGCS), by which 3GPP judges a report."""

import numpy as np


def eigenvectors(h: np.ndarray, subband_of: np.ndarray, streams: int) -> np.ndarray:
    """Map [batch, rx, ports, subcarriers] to the best beams [batch, ports, streams, subbands]."""
    beams = []
    for subband in range(subband_of[-1] + 1):
        inside = h[..., subband_of == subband].astype(complex)
        rows = inside.swapaxes(2, 3).reshape(len(h), -1, h.shape[2])
        if rows.shape[1] < rows.shape[2]:  # H H^H is then the smaller matrix.
            vectors = rows.conj().mT @ np.linalg.eigh(rows @ rows.conj().mT)[1]
        else:
            vectors = np.linalg.eigh(rows.conj().mT @ rows)[1]
        beams.append(vectors[..., : -streams - 1 : -1])
    return np.stack(beams, axis=-1)


def sgcs(best: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Map `eigenvectors` and like precoders to the mean over streams and subbands, [batch]."""
    norms = (np.abs(best) ** 2).sum(axis=1) * (np.abs(w) ** 2).sum(axis=1)
    overlaps = np.abs((best.conj() * w).sum(axis=1)) ** 2
    return np.asarray((overlaps / np.where(norms > 0, norms, 1)).mean(axis=(1, 2)))
