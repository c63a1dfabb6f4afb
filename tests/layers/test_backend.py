import os
import subprocess
import sys

import numpy as np
import pytest

import sionna_cp as cp
from sionna_cp import backend

CODE = """
import os, sionna_cp, keras
words = sionna_cp.CPCodebook(4, 1).codewords([1])
print(type(words).__module__, os.environ.get("KERAS_BACKEND"))
"""


@pytest.mark.backend("torch")
@pytest.mark.parametrize("stored", [None, "tensorflow", "numpy"])
def test_pytorch_is_chosen_beside_sionna_2_unless_the_user_chose(stored, tmp_path):
    if stored:
        (tmp_path / "keras.json").write_text(f'{{"backend": "{stored}"}}')
    env = {**os.environ, "KERAS_HOME": str(tmp_path)}
    del env["KERAS_BACKEND"]
    done = subprocess.run([sys.executable, "-c", CODE], env=env, capture_output=True, text=True)
    assert done.stdout == ("" if stored == "numpy" else "torch None\n"), done.stderr


@pytest.mark.backend("tensorflow")
def test_thousands_of_precoders_keep_their_norm_under_xla():
    """From 4,096 rows on, XLA's CPU backend gives infinity for a division by a norm."""
    rng = np.random.default_rng(0)

    def decode(bits):
        return backend.to_complex(1 + bits, bits * bits)[:, None, :, None]

    codec = cp.FeedbackCodec(abs, decode, num_bits=8, num_ant=8)
    cases = [(lambda x: codec.precoders(x, 1), rng.random((4200, 8), np.float32))]
    for codebook in (
        cp.Type2Codebook(4, beams=4),
        cp.EType2Codebook(4, combination=4, n3=13),
        cp.SumCodebook(4, rank=2, bits=30),
    ):
        pmi = rng.integers(0, codebook.radices, (4200, codebook.num_digits), np.int32)
        cases.append((codebook.codewords, pmi))
    for function, x in cases:
        w = np.asarray(backend.graph_function(function)(x))
        np.testing.assert_allclose(np.linalg.norm(w, axis=-2), 1, rtol=1e-5)
