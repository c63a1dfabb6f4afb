import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.nr import TBEncoder
from sionna.phy.nr.utils import decode_mcs_index

import sionna_cp as cp
from sionna_cp.link.coding import SionnaDecoder, TransportCode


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

    llr = 2 * (2 * code.encode(bits) - 1) + tf.random.stateless_normal(
        [2, length], [0, 0], stddev=2
    )
    np.testing.assert_array_equal(SionnaDecoder(code)(llr), bits)


def test_an_mcs_that_repeats_bits_has_its_waterfall_where_it_is_predicted():
    scenario = cp.Scenario(
        channel="rician", k_factor_db=60, ports=2, rx=1, schemes=["mrt"], perfect_csi=True,
        mcs=2, resource_blocks=52, snr_db=[-5.7, -4.2], slots=16, batch_size=16,
    )  # fmt: skip
    for each in (scenario, scenario.replace(predicted=True)):
        assert [row["bler"] for row in cp.run(each).rows()] == [1, 0]
