import functools
import gc
import os
import pathlib
import sys

import numpy as np
import pytest

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
# Most of the tests' time is compilation, and their work is too small to repay tuned machine code.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1 "
    "--xla_backend_extra_options=xla_cpu_disable_new_fusion_emitters=true "
    "--xla_disable_hlo_passes=while-loop-invariant-code-motion",
)
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ["SIONNA_CP_CACHE"] = ""
# Tracing makes millions of lasting objects, which Python would otherwise scan again and again.
gc.set_threshold(200_000)


@pytest.fixture(scope="session", autouse=True)
def without_stack_traces_in_graphs():
    """TensorFlow stores Python's stack with each operation, which under pytest is a deep one."""
    with pytest.MonkeyPatch.context() as patch:
        if graphs := sys.modules.get("tensorflow.python.framework.ops"):
            create = functools.partial(graphs._create_c_op, extract_traceback=False)
            patch.setattr(graphs, "_create_c_op", create)
        yield


def pytest_sessionfinish():
    gc.freeze()  # Otherwise pytest scans all graphs for garbage several times as it ends.


@pytest.fixture(scope="session")
def repository():
    return pathlib.Path(__file__).parent.parent


def outside_vectors(repository, name):
    path = repository.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} holds other projects' vectors, which this one does not distribute")
    return np.load(path)


@pytest.fixture(scope="session")
def type1_vectors(repository):
    return outside_vectors(repository, "type1-vectors.npz")


def pytest_runtest_setup(item):
    for marker in item.iter_markers("backend"):
        if marker.args[0] != os.environ.get("KERAS_BACKEND", "tensorflow"):
            pytest.skip(f"needs the {marker.args[0]} backend")


@pytest.fixture(scope="session")
def nr_vectors(repository):
    return by_family(repository, "nr", "r19")


@pytest.fixture(scope="session")
def doppler_vectors(repository):
    return by_family(repository, "doppler")["doppler"]


def by_family(repository, *names):
    """Map each configuration's family to a list of its settings and its arrays."""
    files = (outside_vectors(repository, f"{name}-vectors.npz") for name in names)
    arrays, families = {}, {}
    for key, array in (item for file in files for item in file.items()):
        configuration, name = key.split("/")
        arrays.setdefault(configuration, {})[name] = array
    for configuration, found in arrays.items():
        family, *pairs = configuration.split("_")
        settings = {name: int(value) for name, value in (pair.split("=") for pair in pairs)}
        families.setdefault(family, []).append((settings, found))
    return families
