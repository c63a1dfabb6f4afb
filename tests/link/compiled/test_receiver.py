"""The compiled receiver against Sionna's blocks."""

import numpy as np
import pytest
from frameworks import KEY, tensor
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.link.compiled.receiver import (
    Arrays,
    Beamformed,
    CompiledDecoder,
    CompiledDetector,
    Send,
)
from sionna_cp.link.receiver import Receiver
from sionna_cp.link.transmitter import Transmitter
from sionna_cp.scenarios.channel_config import ChannelShape
from sionna_cp.scenarios.resolving import resolve


def link(subcarriers, rx, slots, **options):
    """Both receivers, and a channel that changes a little over time and frequency."""
    setup = resolve(cp.Scenario(schemes=["mrt"], **options), ChannelShape(rx, 4, subcarriers))
    transmitter = Transmitter(setup.stages.judge.block)
    sent = transmitter(slots, KEY)
    h = gaussian(0, slots, 1, rx, 1, 4, 1, 1) + 0.03 * gaussian(
        1, slots, 1, rx, 1, 4, 14, subcarriers
    )
    w = gaussian(2, slots, 4, setup.scenario.streams, setup.subbands.number) / 2
    grid = setup.stages.judge.grid
    detector, order = CompiledDetector(grid, setup.scenario.streams), transmitter.order
    arrays = Arrays.of(h, sent)

    def detect(no):
        sends = [
            Send(Beamformed.of(h, w, range(w.shape[1]), grid.subbands), {order: x}, noise)
            for h, x, noise, w in zip(*arrays[:3], w, strict=True)
        ]
        return [(gain, ratios[order]) for gain, ratios in detector(sends, no)]

    return Receiver(grid, transmitter), detect, CompiledDecoder(transmitter), h, sent, w


@pytest.mark.parametrize(
    ("subcarriers", "rx", "options"),
    [
        (13, 1, {"modulation": "qpsk"}),
        (30, 2, {"modulation": "64qam", "streams": 2}),
        (12, 4, {"modulation": "16qam", "streams": 3}),
        (300, 2, {"modulation": "256qam", "streams": 2, "subband_rbs": 8, "perfect_csi": True}),
        (300, 2, {"modulation": "16qam", "streams": 2, "subband_rbs": 8, "estimator": "wiener"}),
    ],
    ids=str,
)
def test_soft_bits_and_gain_are_sionnas(subcarriers, rx, options):
    theirs, detect, decode, h, sent, w = link(subcarriers, rx, 1, uncoded=True, **options)
    h[..., 5] = 0
    for no in (3.0, 0.02):
        ((gain, ratios),) = detect(no)
        wanted = theirs.logits(tensor(h), sent, tensor(w), tensor(no)).numpy()[0]
        found = -np.log(ratios.ravel())
        np.testing.assert_allclose(
            found.clip(-20, 20), wanted[decode.order].clip(-20, 20), atol=0.01
        )
    each = w[0][..., np.arange(subcarriers) // (96 if "subband_rbs" in options else subcarriers)]
    h_eff = np.einsum("rptf,psf->rstf", h[0, 0, :, 0], each)
    assert gain == pytest.approx((np.abs(h_eff) ** 2).mean(axis=(2, 3)).sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("subcarriers", "slots", "no", "options"),
    [
        (12, 200, 0.3, {"mcs": 3}),
        (48, 60, 0.01, {"mcs": 20}),
        (528, 12, 1.0, {"mcs": 2}),
        (240, 12, 0.02, {"mcs": 12, "streams": 2}),
    ],
    ids=str,
)
def test_the_same_blocks_decode(subcarriers, slots, no, options):
    theirs, detect, decode, h, sent, w = link(subcarriers, 2, slots, **options)
    decoded = theirs(tensor(h), sent, tensor(w), tensor(no))
    wanted = np.count_nonzero(decoded != sent.bits, axis=1)
    blocks = zip(detect(no), np.asarray(sent.bits, np.uint8), strict=True)
    found = np.array([decode(ratios, bits)[0] for (_, ratios), bits in blocks])
    assert 0.05 < np.mean(wanted > 0) < 0.95
    assert np.mean((found > 0) != (wanted > 0)) <= 0.01
    assert found.sum() == pytest.approx(wanted.sum(), rel=0.01)


def test_the_option_selects_the_receiver_and_results_record_it():
    scenario = cp.Scenario(
        channel="rayleigh", ports=4, resource_blocks=1, schemes=["type1"], snr_db=[2], slots=100
    )
    usual, reference = cp.run(scenario), cp.run(scenario.replace(decoder="sionna"))
    assert (usual.decoder, reference.decoder) == ("numba", "sionna")
    assert 10 < usual.points[0].block_errors == reference.points[0].block_errors < 90
    assert usual.points[0].gain == pytest.approx(reference.points[0].gain, rel=1e-5)
