"""Finds the installed libraries, and checks that Sionna and the Keras backend fit together."""

import importlib.metadata
import importlib.resources
import importlib.util
import json
import os
import pathlib
import platform
import re
import sys
from typing import Any

import numpy as np

from sionna_cp.version import __version__

_INSTALL_SIONNA_1 = 'pip install "sionna>=1.2,<2"'
_OLDEST_SIONNA = (1, 2)
_OLDEST_SIONNA_2_FOR_STUDIES = (2, 2)
_DISTRIBUTIONS = ("sionna", "sionna-no-rt")


def sionna_version() -> str | None:
    """Return the installed Sionna's version. This loads neither TensorFlow nor PyTorch.

    The wheel of `sionna-rt` can overwrite `sionna/__init__.py`, and `__version__` with it. So the
    version comes from the metadata beside the package, and from the module only in a checkout.
    """
    spec = importlib.util.find_spec("sionna")
    if spec is None:
        return None
    beside = [str(pathlib.Path(folder).parent) for folder in spec.submodule_search_locations or ()]
    return (
        _distributed_version(*_DISTRIBUTIONS, path=beside)
        or getattr(importlib.import_module("sionna"), "__version__", None)
        or _distributed_version(*_DISTRIBUTIONS)
    )


def _distributed_version(*names: str, **where: Any) -> str | None:
    found = (x for name in names for x in importlib.metadata.distributions(name=name, **where))
    return next((distribution.version for distribution in found), None)


def _release(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", version)[:2])


def _runs_on_pytorch(version: str | None) -> bool:
    return version is not None and _release(version) >= (2,)


def framework_of(versions: dict[str, str | None]) -> str:
    """Return the framework of some `library_versions`, which is "TensorFlow" or "PyTorch"."""
    return "PyTorch" if "torch" in versions else "TensorFlow"


def installed_framework() -> str:
    """Return the framework that the installed Sionna runs on, without loading it."""
    return "PyTorch" if _runs_on_pytorch(sionna_version()) else "TensorFlow"


def _refuse_old_libraries(version: str | None) -> None:
    """Raise if Sionna or NumPy is too old, which pip does not check under `--no-deps`."""
    if version is not None and _release(version) < _OLDEST_SIONNA:
        raise ImportError(f"Sionna {version} is too old for sionna_cp. Run: {_INSTALL_SIONNA_1}")
    if _release(np.__version__) < (2,):
        raise ImportError(
            f"NumPy {np.__version__} is too old for sionna_cp, which needs NumPy 2. Sionna allows "
            'that from version 1.2.2. Run: pip install "numpy>=2" "sionna>=1.2.2"'
        )


def require_sionna() -> None:
    """Raise unless a Sionna on which the link runs is usable here."""
    version = sionna_version()
    _refuse_old_libraries(version)
    if version is None:
        raise ImportError(f"The link and the studies need Sionna. Run: {_INSTALL_SIONNA_1}")
    if _runs_on_pytorch(version) and _release(version) < _OLDEST_SIONNA_2_FOR_STUDIES:
        raise ImportError(
            f"The link and the studies need Sionna 1, or 2.2 or later, but found {version}. "
            'Run: pip install "sionna>=2.2"'
        )
    if missing := [name for name in ("numba", "tqdm") if not importlib.util.find_spec(name)]:
        raise ImportError(
            f"The studies need further packages. Run: pip install {' '.join(missing)}"
        )
    refuse_forked_tensorflow()


#: Whether this process is a fork of one in which TensorFlow had started its threads.
_is_unsafe_fork = False


def _record_fork() -> None:
    global _is_unsafe_fork
    eager = sys.modules.get("tensorflow.python.eager.context")
    _is_unsafe_fork = bool(eager and getattr(eager.context_safe(), "_initialized", False))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_record_fork)


def refuse_forked_tensorflow() -> None:
    """Raise in a forked process, where TensorFlow would hang waiting for its parent's threads."""
    if _is_unsafe_fork:
        raise ValueError(
            "This process was forked from one that had already used TensorFlow, and would hang. "
            'Start the workers with the "spawn" method, as in '
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )


def sionna_table(path: str) -> dict[str, Any]:
    """Return a JSON file from Sionna's package, without loading Sionna."""
    return dict(json.loads(importlib.resources.files("sionna").joinpath(path).read_text()))


def channel_table(name: str) -> dict[str, Any]:
    """Return one of Sionna's parameter tables from TR 38.901, such as that of CDL-A."""
    models = "phy/channel/tr38901/models"
    # Sionna 2.2 has a folder for each standard and version. These tables are the same in all.
    paths = [f"{models}{folder}/{name}.json" for folder in ("/v16_1", "/ts_38_101_4_v19_2_2", "")]
    package = importlib.resources.files("sionna")
    return sionna_table(next((x for x in paths if package.joinpath(x).is_file()), paths[-1]))


def suggest_backend() -> bool:
    """Select Keras's PyTorch backend if Sionna 2 is installed and the user has not chosen one.

    Return whether `KERAS_BACKEND` was set.
    """
    if (
        "keras" in sys.modules
        or os.environ.get("KERAS_BACKEND")
        or not _runs_on_pytorch(sionna_version())
    ):
        return False
    try:
        home = pathlib.Path(os.environ.get("KERAS_HOME") or os.path.expanduser("~/.keras"))
        configured = json.loads((home / "keras.json").read_text())["backend"]
    except (OSError, ValueError, LookupError, TypeError):
        configured = None
    # Keras writes "tensorflow" to that file by default, even if TensorFlow is not installed.
    if configured and (configured != "tensorflow" or importlib.util.find_spec("tensorflow")):
        return False
    os.environ["KERAS_BACKEND"] = "torch"
    return True


def require_matching_backend(backend: str) -> None:
    """Raise unless Keras's `backend` is the framework that the installed Sionna runs on."""
    version = sionna_version()
    _refuse_old_libraries(version)
    if version is None:
        return
    if not _runs_on_pytorch(version) and backend != "tensorflow":
        raise ImportError(
            f"Sionna {version} runs on TensorFlow, but Keras uses {backend}. "
            "Set KERAS_BACKEND=tensorflow before Python starts."
        )
    if _runs_on_pytorch(version) and backend != "torch":
        raise ImportError(
            f"Found Sionna {version}, which runs on PyTorch, but Keras uses {backend}. Set "
            f"KERAS_BACKEND=torch before Python starts, or install Sionna 1: {_INSTALL_SIONNA_1}"
        )


def library_versions() -> dict[str, str | None]:
    """Return the versions that a result depends on."""
    versions = {"sionna_cp": __version__, "python": platform.python_version()}
    framework = "torch" if installed_framework() == "PyTorch" else "tensorflow"
    for name in (framework, "keras", "numpy", "scipy", "numba"):
        versions[name] = _distributed_version(name) or "unknown"
    return {**versions, "sionna": sionna_version()}
