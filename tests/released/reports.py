"""What each family's reports mean, a saved model and a stored run. As a script, it stores them."""

import pathlib
import sys

import keras
import numpy as np
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp

_TABLE = np.exp(1j * np.arange(80.0) ** 2).reshape(5, 8, 2) * np.arange(1, 9)[:, None]
#: A codebook, its streams, and the precoders of a report.
FAMILIES = {
    "cp": (cp.CPCodebook(8, 3), 2, 3),
    "cp-extension-field": (cp.CPCodebook(8, 2, q=9, character=2), 1, 3),
    "cp-panel": (cp.CPCodebook.for_panel(4, bits=9), 1, 3),
    "dft": (cp.DFTCodebook(8, 3, rows=2), 1, 3),
    "psk": (cp.PSKCodebook(8, 3), 1, 3),
    "grassmannian": (cp.GrassmannianCodebook(8, 6), 1, 3),
    "table": (cp.TableCodebook(_TABLE), 2, 3),
    "block": (cp.BlockCPCodebook(10, 2, block=4), 1, 3),
    "refined": (cp.RefinedCodebook(cp.Type1Codebook(4, rank=2), 1), 2, 3),
    "refined-blocks": (cp.RefinedCodebook(cp.DFTCodebook(8, 2), 1, 0.4, block=4), 1, 3),
    "tracking": (cp.TrackingCodebook(4, bits=6, restart=3), 2, 3),
    "type1": (cp.Type1Codebook(2, 2, mode=2), 1, 3),
    "type1-rank-3": (cp.Type1Codebook(8, rank=3), 3, 3),
    "type2": (cp.Type2Codebook(4, 2, 2, 4, 8, True), 2, 3),
    "etype2": (cp.EType2Codebook(4, rank=2, combination=4), 2, 13),
    "etype2-window": (cp.EType2Codebook(4, combination=5, r=2), 1, 26),
}
SINCE_0_3 = {
    "sum": (cp.SumCodebook(4, bits=30), 1, 13),
    "sum-rank-2": (cp.SumCodebook(2, 2, 2, bits=60), 2, 4),
    "sum-equal-gain": (cp.SumCodebook(8, bits=40, polarizations=1, equal_gain=True), 1, 3),
    "sum-tracking": (cp.SumCodebook(4, bits=24, tracking=True, restart=3), 1, 3),
    "type1-64-ports": (cp.Type1Codebook(8, 4, rank=2), 2, 3),
    "etype2-48-ports": (cp.EType2Codebook(8, 3, combination=2), 1, 7),
}
FAMILIES |= SINCE_0_3
#: The stored run of each release that has objects among its schemes, which results do not hold.
RUNS = {}
RUNS["0.2.0"] = cp.Scenario(
    schemes=["type1", "tracking:bits=5,restart=2", cp.DFTCodebook(4, 2)],
    snr_db=[3, 5],
    ports=4,
    sector_deg=120,
    resource_blocks=1,
    report_period=4,
    report_history=2,
    feedback_ber=0.01,
    batch_size=16,
)
RUNS["0.3.0"] = RUNS["0.2.0"].replace(
    schemes=["type1", "sum:bits=12", cp.DFTCodebook(4, 2)],
    snr_db=[8, 12],
    users=2,
    estimator="wiener",
    report_history=1,
    report_ageing=True,
)


def precoders(name, bits):
    """Map successive reports [reports, batch, 1, num_bits] to their codewords."""
    codebook, streams, count = FAMILIES[name]
    dequantize = cp.FeedbackDequantizer(codebook, count)
    codebook, found = dequantize.codebook, []
    shape = (bits.shape[1], 1, count, streams // codebook.rank * codebook.num_digits)
    pmi = np.zeros(shape, np.int32)
    for report in bits:
        pmi = np.asarray(dequantize(report, state=pmi if codebook.has_state else None))
        found.append(codebook.codewords(pmi.reshape(-1, codebook.num_digits)))
    return np.array(found)


def model():
    """Only exact searches, as a better one may choose another report."""
    both = ResourceGrid(1, 8, 30e3), StreamManagement(np.array([[1]]), 1)
    x = keras.Input((1, 1, 1, 8), dtype="complex64")
    h = keras.Input((1, 2, 1, 8, 1, 8), dtype="complex64")
    bits, tracking = keras.Input((1, 200)), cp.TrackingCodebook(4, bits=5)
    state = keras.Input((1, 2, tracking.num_digits), dtype="int32")
    a_sum = cp.SumCodebook(4, bits=30)
    outputs = [
        *cp.LimitedFeedbackPrecoder(tracking, *both, 4)(x, h, state=state),
        cp.LimitedFeedbackPrecoder(cp.TableCodebook(_TABLE[..., 0]), *both, zero_forcing=True)(
            x, h
        ),
    ]
    for codebook in (cp.Type2Codebook(4), cp.EType2Codebook(4), cp.BlockCPCodebook(8, 1, 4), a_sum):
        pmi = cp.FeedbackDequantizer(codebook, 4)(bits[..., : codebook.report_bits(4)])
        outputs.append(cp.CodebookPrecoder(codebook, *both, 2)(x, pmi))
    return keras.Model([x, h, bits, state], outputs)


if __name__ == "__main__":
    stem, rng, arrays = pathlib.Path(__file__).with_name(sys.argv[1]), np.random.default_rng(0), {}
    for name, (codebook, streams, count) in FAMILIES.items():
        shape = (4, 3, 1, streams // codebook.rank * codebook.report_bits(count))
        arrays[f"{name}-bits"] = rng.integers(0, 2, shape, np.uint8)
        arrays[name] = precoders(name, arrays[f"{name}-bits"])
    np.savez_compressed(f"{stem}-reports.npz", **arrays)

    saved = model()
    saved.save(f"{stem}.keras")
    inputs = [
        rng.standard_normal((3, *x.shape[1:], 2), np.float32).view(np.complex64)[..., 0]
        for x in saved.inputs[:2]
    ]
    inputs.append(rng.integers(0, 2, (3, 1, 200)).astype(np.float32))
    inputs.append(rng.integers(0, 16, (3, *saved.inputs[3].shape[1:]), np.int32))
    np.savez_compressed(f"{stem}-model.npz", *inputs, *saved(inputs))

    cp.run(RUNS[stem.name].replace(slots=24), f"{stem.name}-short/{{id}}")
    cp.run(RUNS[stem.name].replace(slots=64), f"{stem.name}-long")
