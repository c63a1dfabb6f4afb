import os
import pathlib

import numpy as np
import pytest

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
# Most of the tests' time is compilation, and their work is too small to repay tuned machine code.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
)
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


@pytest.fixture(scope="session")
def nr_vectors(repository):
    """Map each configuration's family to a list of its settings and its arrays."""
    path = repository.parent / "shared" / "nr-vectors.npz"
    if not path.exists():
        pytest.skip("The vectors of 5G-LENA and nr-csi are not distributed with this project")
    arrays, families = {}, {}
    for key, array in np.load(path).items():
        configuration, name = key.split("/")
        arrays.setdefault(configuration, {})[name] = array
    for configuration, found in arrays.items():
        family, *pairs = configuration.split("_")
        settings = {name: int(value) for name, value in (pair.split("=") for pair in pairs)}
        families.setdefault(family, []).append((settings, found))
    return families
