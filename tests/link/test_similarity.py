import numpy as np
import pytest
from oracles import gaussian

from sionna_cp.link import similarity


@pytest.mark.parametrize(("ports", "width"), [(4, 5), (16, 3), (16, 12), (40, 12)])
def test_sgcs_is_measured_against_the_svd(ports, width):
    h, w = gaussian(0, 3, 2, ports, 2 * width - 1), gaussian(1, 3, ports, 2, 2)
    subband_of = np.arange(2 * width - 1) // width
    wanted = 0
    for subband in range(2):
        rows = h[..., subband_of == subband].swapaxes(2, 3).reshape(3, -1, ports)
        beams = w[..., subband] / np.linalg.norm(w[..., subband], axis=1, keepdims=True)
        overlaps = np.linalg.svd(rows.astype(complex))[2][:, :2] @ beams
        wanted += (np.abs(overlaps.diagonal(axis1=1, axis2=2)) ** 2).mean(axis=1) / 2
    found = similarity.sgcs(similarity.eigenvectors(h, subband_of, 2), w)
    np.testing.assert_allclose(found, wanted, atol=1e-5)


@pytest.mark.parametrize("streams", [1, 2])
def test_the_beams_of_few_strong_paths_are_the_svds(streams):
    diffuse = np.array([0, 1e-3, 0.1, 1, 3, 0])[:, None, None] * gaussian(2, 6, 64, 48)
    h = (gaussian(3, 6, 64, 4) @ gaussian(4, 6, 4, 48) + diffuse).astype(np.complex64)
    # The strongest path shows in none of the columns that the iteration starts from.
    h[5, 0], h[5, :, 1] = 0, 0
    h[5, 0, 1] = 1000
    found = similarity.eigenvectors(h[:, None], np.zeros(48, int), streams)[..., 0]
    found /= np.linalg.norm(found, axis=1, keepdims=True)
    wanted = np.linalg.svd(h.mT.astype(complex))[2][:, :streams]
    np.testing.assert_allclose(np.abs(wanted @ found), [np.eye(streams)] * 6, atol=1e-4)
