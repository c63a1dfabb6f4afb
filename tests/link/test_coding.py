import functools
import itertools
import types

import numpy as np
import pytest
from conftest import outside_vectors
from frameworks import tensor
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.nr import TBEncoder
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index

import sionna_cp as cp
from sionna_cp import transport
from sionna_cp.link import coding
from sionna_cp.link.coding import SionnaDecoder, TransportCode
from sionna_cp.results.corrections import had_the_wrong_graph, sionnas_bits


def decode(code, llr):
    decoder = SionnaDecoder(code)
    return decoder(decoder.soft_bits(llr))


def code_for(table, mcs, blocks, streams=1):
    order, rate = decode_mcs_index(mcs, table, is_pusch=False)
    arguments = int(order), float(rate), streams, int(order) * streams * blocks * 144
    code = TransportCode(*arguments)
    bits = np.random.default_rng(0).integers(0, 2, (2, code.num_bits)).astype(np.float32)
    return code, bits, arguments


@pytest.mark.parametrize("case", [(2, 7, 6), (2, 27, 1), (1, 3, 2), (2, 13, 23, 2)], ids=str)
def test_the_bits_are_sionnas_wherever_it_has_them(case):
    code, bits, (order, rate, streams, length) = code_for(*case)
    theirs = TBEncoder(code.num_bits, length, rate, order, streams, channel_type="PDSCH")
    np.testing.assert_array_equal(code.encode(bits), theirs(bits))


@pytest.mark.parametrize("case", [(2, 2, 44), (1, 4, 100), (1, 10, 25), (1, 3, 54)], ids=str)
def test_low_rates_follow_the_standards_circular_buffer(case):
    code, bits, (order, _, _, length) = code_for(*case)
    coded = np.abs(code.encode(bits).numpy()[0] - code.scrambling)
    z, size, pcm = code.ldpc.z, code.block_size, code.ldpc.pcm
    # TS 38.212, 5.4.2.1 and 5.4.2.2, undone for the first code block.
    selected = coded[: length // code.num_blocks // order * order].reshape(-1, order).T.ravel()
    word, place = np.full(pcm.shape[1], -1), 2 * z
    word[: 2 * z], word[size : code.ldpc.k_ldpc] = bits[0, : 2 * z], 0
    for bit in selected:
        place = code.ldpc.k_ldpc if place == size else 2 * z if place == len(word) else place
        assert word[place] in (-1, bit)
        word[place], place = bit, place + 1
    payload = min(code.block_payload, code.num_bits)
    np.testing.assert_array_equal(word[:payload], bits[0, :payload])
    complete = pcm @ (word < 0) == 0
    assert complete.sum() == np.count_nonzero(word >= 0) - code.ldpc.k_ldpc
    assert not (pcm @ word % 2)[complete].any()

    llr = 2 * (2 * code.encode(bits) - 1) + tensor(
        2 * np.random.default_rng(0).standard_normal((2, length), "f")
    )
    np.testing.assert_array_equal(decode(code, llr), bits)


@pytest.mark.parametrize(("case", "graph"), [((1, 9, 9), 2), ((2, 14, 8), 1)], ids=str)
def test_the_base_graph_follows_the_transport_block(case, graph):
    code, bits, _ = code_for(*case)
    assert code.ldpc.pcm.shape[1] == {1: 68, 2: 52}[graph] * code.ldpc.z
    np.testing.assert_array_equal(decode(code, 8 * code.encode(bits) - 4), bits)


class Sizes:
    """Sionna's choice of graph and lifting, without the matrices."""

    def __init__(self, k, n, bg=None, precision=None):
        if not 1 / 5 <= k / n <= 0.95:
            raise ValueError
        self.n, self.bg = n, LDPC5GEncoder._sel_basegraph(None, k, k / n, bg)
        self.z, self.k_ldpc = self.lifting(k, self.bg)

    @staticmethod
    @functools.cache
    def lifting(k, bg):
        z, _, columns = LDPC5GEncoder._sel_lifting(None, k, bg)
        return z, z * columns


def every_format():
    """Yield a scenario, its data elements, and the rate, G, A, K' and C of its block."""
    choices = [{"mcs_table": 1, "mcs": i} for i in range(3, 29)]
    choices += [{"mcs_table": 2, "mcs": i} for i in range(2, 28)]
    choices += [{"coderate": rate} for rate in (0.2, 0.25, 0.26, 0.48, 0.66, 0.67, 0.68, 0.925)]
    # A block's sizes depend only on the product of streams and bandwidth. Files have any width.
    widths = [*range(1, 72), *range(12, 3301, 12)]
    elements = np.unique(12 * np.outer(range(1, 13), widths)).astype(np.int32)
    for options in choices:
        scenario, order, rate = cp.Scenario(**options), 4, options.get("coderate")
        if rate is None:
            order, rate = decode_mcs_index(scenario.mcs, scenario.mcs_table, is_pusch=False)
        coded, same = int(order) * elements, np.ones_like(elements)
        sizes = calculate_tb_size(
            int(order) * same, float(rate) * same, num_coded_bits=coded, return_cw_length=False
        )
        columns = np.stack([elements, coded, *sizes[:3]], 1).tolist()
        yield from ((scenario, count, float(rate), *rest) for count, *rest in columns)


@pytest.mark.backend("tensorflow")
def test_every_format_has_the_standards_graph_and_lifting(monkeypatch):
    """TS 38.212, 5.2.2 and 7.2.2. Stored runs are cautioned just where Sionna's choice differs."""
    monkeypatch.setattr(coding, "LDPC5GEncoder", Sizes)
    liftings = sorted(a << j for a, j in itertools.product([2, *range(3, 16, 2)], range(8)))
    wrong = 0
    for scenario, elements, rate, coded, a, size, count in every_format():
        if a + 16 >= coded:
            continue
        b, length = a + (24 if a > 3824 else 16), -(-coded // count)
        if a > 292 and rate > 0.25 and (a > 3824 or rate > 0.67):
            graph, largest, columns = "bg1", 8448, 22
        else:
            graph, largest = "bg2", 3840
            columns = 10 if b > 640 else 9 if b > 560 else 8 if b > 192 else 6
        assert count == (1 if b <= largest else -(-b // (largest - 24)))
        code = coding._mother_code(size, length, transport.base_graph(a, rate))
        assert (code.bg, code.z) == (graph, next(z for z in liftings if columns * z >= size))
        try:
            differs = Sizes(size, max(length, -(-size * 1024 // 948))).bg != graph
        except ValueError:  # Those releases then went by the block's size, and rightly.
            differs = False
        record = types.SimpleNamespace(scenario=scenario, data_elements=elements)
        assert had_the_wrong_graph(record) == differs
        wrong += differs
    assert wrong > 100


@pytest.mark.backend("tensorflow")
def test_block_sizes_are_sionnas_except_that_ties_go_up():
    ties = 0
    for scenario, _, rate, coded, bits, *blocks in every_format():
        order, target = scenario.order_and_rate
        assert target == pytest.approx(rate) and not coded % order
        assert sionnas_bits(target, coded) == bits
        assert list(transport.segmentation(bits, target)) == blocks
        if scenario.mcs is not None and transport.transport_bits(target, coded) != bits:
            # TS 38.214, 5.1.3.2, step 4: N_info - 24 lies half way between multiples of 2^n.
            excess = target * coded - 24
            step = 2 ** (np.floor(np.log2(excess)) - 5)
            assert excess % step == step / 2 and transport.transport_bits(target, coded) > bits
            ties += 1
    assert ties


@pytest.mark.parametrize("predicted", [False, True])
def test_a_tie_between_two_block_sizes_is_rounded_up(predicted):
    scenario = cp.Scenario(
        channel="rayleigh", ports=4, rx=4, streams=4, mcs_table=1, mcs=11, resource_blocks=112,
        schemes=["random"], perfect_csi=True, snr_db=[60], slots=1, batch_size=1,
    )  # fmt: skip
    assert cp.run(scenario.replace(predicted=predicted)).rows()[0]["bits"] == 96264


def test_an_mcs_that_repeats_bits_has_its_waterfall_where_it_is_predicted():
    scenario = cp.Scenario(
        channel="rician", k_factor_db=60, ports=2, rx=1, schemes=["mrt"], perfect_csi=True,
        mcs=2, resource_blocks=52, snr_db=[-5.7, -4.2], slots=16, batch_size=16,
    )  # fmt: skip
    for each in (scenario, scenario.replace(predicted=True)):
        assert [row["bler"] for row in cp.run(each).rows()] == [1, 0]


@pytest.mark.parametrize("case", ["1-1.2", "1-1.1", "1-2.1", "1-6.2", "limited"])
def test_every_redundancy_version_has_another_programs_bits(case, repository):
    vectors = outside_vectors(repository, "harq-vectors.npz")
    size, order, rate, layers, length, limit = vectors[f"{case}/setting"].tolist()
    code = TransportCode(order, rate / 1024, layers, length, 4, limit, size)
    bits = np.unpackbits(vectors[f"{case}/block"])[None, :size].astype(np.float32)
    for attempt, version in enumerate([0, 2, 3, 1]):
        found = np.abs(code.encode(bits, attempt)[0] - code.scrambling)
        np.testing.assert_array_equal(found, np.unpackbits(vectors[f"{case}/rv{version}"])[:length])


@pytest.mark.parametrize(
    ("order", "rate", "layers", "length", "size", "limit", "lengths"),
    [
        (6, 567, 2, 71136, 40976, 114776, [14220] * 2 + [14232] * 3),
        (4, 490, 1, 27456, 13064, 20496, [13728] * 2),
        (2, 308, 1, 1584, 480, 114776, [1584]),
    ],
    ids=["unequal", "limited", "graph 2"],
)
def test_the_versions_walk_one_codeword(order, rate, layers, length, size, limit, lengths):
    """TS 38.212, 5.4.2, undone for the last code block."""
    code = TransportCode(order, rate / 1024, layers, length, 4, limit, size)
    bits = np.random.default_rng(0).integers(0, 2, (1, size)).astype(np.float32)
    z, pcm, data = code.ldpc.z, code.ldpc.pcm, code.ldpc.k_ldpc
    whole = pcm.shape[1] - 2 * z
    kept = min(whole, 3 * limit // (2 * len(lengths)))
    word = np.full(pcm.shape[1], -1)
    word[: 2 * z] = bits[0, (len(lengths) - 1) * code.block_payload :][: 2 * z]
    word[code.block_size : data] = 0
    for attempt, c in enumerate([0, 33, 56, 17] if whole == 66 * z else [0, 25, 43, 13]):
        coded = np.abs(code.encode(bits, attempt).numpy()[0] - code.scrambling)
        walk = 2 * z + (z * (c * kept // whole) + np.arange(2 * lengths[-1])) % kept
        walk = walk[(walk < code.block_size) | (walk >= data)]
        for place, bit in zip(walk, coded[-lengths[-1] :].reshape(-1, order).T.flat, strict=False):
            assert word[place] in (-1, bit)
            word[place] = bit
    assert np.bincount(code.blocks).tolist() == lengths and (word[: 2 * z + kept] >= 0).all()
    complete = pcm @ (word < 0) == 0
    assert complete.sum() == 2 * z + kept - data and not (pcm @ word % 2)[complete].any()


def test_the_buffer_limit_is_the_standards():
    limits = [transport.buffer_limit(n, layers, 6) for n in (52, 106) for layers in (1, 2, 4)]
    assert limits == [57376, 114776, 229576, 92200, 184424, 368872]
