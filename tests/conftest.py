import os
import pathlib

import numpy as np
import pytest

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def repository():
    return pathlib.Path(__file__).parent.parent


@pytest.fixture(scope="session")
def type1_vectors(repository):
    path = repository.parent / "shared" / "type1-vectors.npz"
    if not path.exists():
        pytest.skip("5G-LENA's Type-I vectors are not distributed with this project")
    return np.load(path)


def pytest_runtest_setup(item):
    for marker in item.iter_markers("backend"):
        if marker.args[0] != os.environ.get("KERAS_BACKEND", "tensorflow"):
            pytest.skip(f"needs the {marker.args[0]} backend")
