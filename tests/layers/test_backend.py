import os
import subprocess
import sys

import pytest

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
