"""Two codebooks of one class and config are not the same if their codewords differ."""

import numpy as np
import pytest
from oracles import gains, gaussian
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp

H = gaussian(0, 50, 2, 4)


class Learned(cp.Codebook):
    num_ant = 4

    def __init__(self, seed, size=8, name=""):
        self.radices, self.name = (size,), name
        self.train(seed)

    def train(self, seed):
        self.table = cp.TableCodebook(gaussian(seed, self.size, 4))

    def compute(self, pmi, precision):
        return self.table.compute(pmi, precision)

    def get_config(self):
        return {"name": self.name}


def is_searched_right(codebook):
    wanted = gains(H, codebook.table.table[..., 0]).argmax(axis=-1)
    layer = cp.CodebookSearch(
        codebook, ResourceGrid(1, 1, 30e3), StreamManagement(np.array([[1]]), 1)
    )
    found = cp.best_codeword(codebook, H).pmi, layer(H[:, None, :, None, :, None, None])
    return all((np.asarray(pmi).ravel() == wanted).all() for pmi in found)


def test_equality_follows_the_codewords_and_the_arguments():
    assert Learned(1) == Learned(1) and len({Learned(1), Learned(1), Learned(2)}) == 2
    assert Learned(1) != Learned(1, name="other")
    one, other = Learned(1, 6000), Learned(1, 6000)
    other.table.table[5999] *= 1j
    assert one != other


def test_each_gets_a_search_of_its_own_also_after_training():
    first, second = Learned(1), Learned(2)
    assert is_searched_right(first) and is_searched_right(second)
    first.train(3)
    assert is_searched_right(first) and is_searched_right(Learned(1))


def test_an_edit_to_a_base_or_to_one_object_counts():
    class Turned(cp.DFTCodebook):
        turn = 1

        def compute(self, pmi, precision):
            return self.turn * super().compute(pmi, precision)

    edited, turned = cp.DFTCodebook(4), Turned(4)
    edited.compute, turned.turn = lambda *x: -cp.DFTCodebook.compute(edited, *x), -1
    assert edited != cp.DFTCodebook(4)
    assert cp.RefinedCodebook(turned, 1) != cp.RefinedCodebook(Turned(4), 1)


@pytest.mark.backend("tensorflow")
def test_a_layer_in_a_graph_tells_them_apart():
    import tensorflow as tf

    for codebook in (Learned(4), Learned(5)):
        found = tf.function(lambda h, c=codebook: cp.best_codeword(c, h).pmi, jit_compile=True)(H)
        assert (found[:, 0] == gains(H, codebook.table.table[..., 0]).argmax(axis=-1)).numpy().all()


@pytest.mark.backend("tensorflow")
def test_a_stored_run_knows_the_arguments_too(tmp_path):
    scenario = cp.Scenario(study="gain", channel="rayleigh", ports=4, slots=64, batch_size=64)
    first = cp.run(scenario.replace(schemes=[Learned(1)]), tmp_path)
    assert cp.run(scenario.replace(schemes=[Learned(1)]), tmp_path).points == first.points
    with pytest.raises(ValueError, match="holds a different scenario"):
        cp.run(scenario.replace(schemes=[Learned(1, name="other")]), tmp_path)


def test_a_class_of_the_same_name_does_not_take_over_saved_codebooks(monkeypatch):
    monkeypatch.setitem(
        cp.Codebook._classes, "DFTCodebook", {**cp.Codebook._classes["DFTCodebook"]}
    )

    class DFTCodebook(cp.DFTCodebook):
        pass

    for kind in (cp.DFTCodebook, DFTCodebook):
        assert type(cp.Codebook.from_dict(kind(4).to_dict())) is kind
    assert cp.DFTCodebook(4).to_dict().keys() == {"type", "arguments"}


def test_narrowband_cdl_finds_its_table_in_either_sionna():
    h = cp.FlatChannel.narrowband_cdl(2, 4, "D").sample(2000)
    assert np.mean(np.abs(h) ** 2) == pytest.approx(1, abs=0.03)


def test_a_table_whose_codewords_are_replaced_is_another():
    table, original = cp.TableCodebook(np.eye(2)), cp.TableCodebook(np.eye(2))
    assert table == original
    table.table = table.table[::-1]
    assert original != table == cp.TableCodebook(np.eye(2)[::-1])
