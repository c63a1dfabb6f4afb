import subprocess
import sys

import keras
import numpy as np
import pytest
from oracles import gaussian
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp

LOAD = """
import sys, numpy as np
import sionna_cp
import keras
folder = sys.argv[1]
inputs = np.load(folder + "/inputs.npz")
outputs = keras.models.load_model(folder + "/model.keras")([inputs["x"], inputs["h"]])
np.savez(folder + "/outputs.npz", *[np.asarray(y) for y in outputs])
"""


def model_of_every_layer():
    grid = ResourceGrid(2, 8, 30e3, num_guard_carriers=(1, 0), dc_null=True)
    both = (grid, StreamManagement(np.array([[1]]), 1))
    refined = cp.RefinedCodebook(cp.Type1Codebook(2), 1)
    x = keras.Input((1, 1, 2, 8), dtype="complex64")
    h = keras.Input((1, 2, 1, 4, 2, 8), dtype="complex64")
    bits = cp.FeedbackQuantizer(refined)(cp.CodebookSearch(refined, *both, 4)(h, 0.1))
    pmi = cp.FeedbackDequantizer(refined, 2)(bits)
    outputs = [
        bits,
        pmi,
        *cp.CodebookPrecoder(refined, *both, 4, True)(x, pmi, h),
        cp.LimitedFeedbackPrecoder(cp.GrassmannianCodebook(4, 5), *both)(x, h),
        *cp.CPPrecoder(*both, k=2, return_effective_channel=True)(x, h),
    ]
    return keras.Model([x, h], outputs)


@pytest.mark.default_xla
def test_a_saved_model_gives_the_same_output_in_a_new_process(tmp_path):
    model = model_of_every_layer()
    x, h = gaussian(0, 3, 1, 1, 2, 8), gaussian(1, 3, 1, 2, 1, 4, 2, 8)
    wanted = [np.asarray(y) for y in model([x, h])]
    declared = [((3, *y.shape[1:]), y.dtype) for y in model.outputs]
    assert declared == [(y.shape, y.dtype.name) for y in wanted]

    model.save(tmp_path / "model.keras")
    np.savez(tmp_path / "inputs.npz", x=x, h=h)
    subprocess.run([sys.executable, "-c", LOAD, str(tmp_path)], check=True)
    for found, expected in zip(np.load(tmp_path / "outputs.npz").values(), wanted, strict=True):
        np.testing.assert_array_equal(found, expected)


def test_a_layer_from_a_later_format_is_refused():
    config = cp.FeedbackQuantizer(cp.CPCodebook(4, 2)).get_config()
    with pytest.raises(ValueError, match=r"format 2, .* Upgrade"):
        cp.FeedbackQuantizer.from_config({**config, "format": 2})


def test_a_model_of_format_1_opens_whole(repository):
    stored = np.load(repository / "tests/layers/format-1.npz")
    outputs = keras.models.load_model(repository / "tests/layers/format-1.keras")(
        [stored["x"], stored["h"]]
    )
    assert len(outputs) == len(stored) - 2
    for i, found in enumerate(outputs):
        np.testing.assert_allclose(found, stored[f"arr_{i}"], atol=1e-5)
