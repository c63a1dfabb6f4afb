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
