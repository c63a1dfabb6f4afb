"""A user's subclass is searched on its own words, and not on its parent's."""

import numpy as np
import pytest
from keras import ops
from oracles import all_words, gain_of, gains, gaussian
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp
from sionna_cp import backend

TURNS = np.exp(1j * np.arange(8) ** 3)


def turned(parent, factors=TURNS):
    class Turned(parent):
        def compute(self, pmi, precision):
            w = super().compute(pmi, precision)
            return w * backend.like(factors[: self.num_ant, None], w)

    return Turned


def test_one_that_can_be_listed_is():
    codebook, h = turned(cp.CPCodebook)(8, 5), gaussian(0, 8, 1, 8)
    found = cp.best_codeword(codebook, h)
    wanted = gains(h, all_words(codebook)[..., 0]).max(axis=-1)
    np.testing.assert_allclose(found.gain, wanted, rtol=1e-5)
    assert np.asarray(found.certified).all()


@pytest.mark.parametrize(
    ("parent", "arguments"), [(cp.CPCodebook, (8, 7)), (cp.PSKCodebook, (8, 8))]
)
def test_a_large_one_with_turned_ports_gains_what_its_parent_would(parent, arguments):
    codebook, h = turned(parent)(*arguments), gaussian(1, 8, 2, 8)
    found = cp.best_codeword(codebook, h)
    wanted = cp.best_codeword(parent(*arguments), (h * TURNS).astype(h.dtype)).gain
    w = np.asarray(codebook.codewords(found.pmi))[..., 0]
    np.testing.assert_allclose(gain_of(h, w), wanted, rtol=1e-4)
    assert not np.asarray(found.certified).any()


def test_etype2_stays_the_users():
    h = gaussian(2, 4, 1, 2, 1, 8, 1, 6)
    grid = ResourceGrid(1, 6, 30e3), StreamManagement(np.eye(1), 1), 1
    layer = cp.CodebookSearch(turned(cp.EType2Codebook)(4), *grid)
    assert type(layer.codebook).__name__ == "Turned" and layer.codebook.n3 == 6
    wanted = cp.CodebookSearch(cp.EType2Codebook(4), *grid).search(h * TURNS[:, None, None]).gain
    assert np.mean(np.asarray(layer.search(h).gain)) == pytest.approx(
        np.asarray(wanted).mean(), rel=0.01
    )


def test_other_words_that_cannot_be_listed_get_a_warning():
    class Conjugated(cp.PSKCodebook):
        def compute(self, pmi, precision):
            return ops.conj(super().compute(pmi, precision))

    with pytest.warns(UserWarning, match="Conjugated has other codewords than PSKCodebook"):
        found = cp.best_codeword(Conjugated(16, 4), gaussian(3, 2, 1, 16))
    assert not np.asarray(found.certified).any()


def test_one_that_only_sets_the_arguments_keeps_its_parents_proofs():
    class Qpsk(cp.PSKCodebook):
        def __init__(self):
            super().__init__(16, 4)

        def get_config(self):
            return {}

    h = gaussian(3, 2, 1, 16)
    found, wanted = (cp.best_codeword(x, h) for x in (Qpsk(), cp.PSKCodebook(16, 4)))
    np.testing.assert_array_equal(found.pmi, wanted.pmi)
    assert np.asarray(found.certified).all()
