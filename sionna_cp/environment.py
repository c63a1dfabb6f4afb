"""What is installed, and whether its Sionna and its Keras backend fit together."""

import importlib.metadata
import importlib.util
import json
import os
import pathlib
import platform
import sys

from sionna_cp.version import __version__

_INSTALL_SIONNA_1 = 'pip install "sionna>=1.2,<2"'


def sionna_version() -> str | None:
    """Return the installed Sionna's version. This loads neither TensorFlow nor PyTorch."""
    if importlib.util.find_spec("sionna") is None:
        return None
    return getattr(importlib.import_module("sionna"), "__version__", None)


def require_sionna_1() -> None:
    """Raise unless Sionna 1, which the link and the command line run on, is installed."""
    version = sionna_version()
    if version is None or not version.startswith("1."):
        found = f"Sionna {version}" if version else "no Sionna"
        raise ImportError(
            f"The link and the command line need Sionna 1 (TensorFlow), but found {found}. "
            f"In an environment of its own, run: {_INSTALL_SIONNA_1}"
        )


def suggest_backend() -> bool:
    """Beside Sionna 2, set `KERAS_BACKEND` unless the user has chosen. Return whether it was."""
    if (
        "keras" in sys.modules
        or os.environ.get("KERAS_BACKEND")
        or (sionna_version() or "1.").startswith("1.")
    ):
        return False
    try:
        home = pathlib.Path(os.environ.get("KERAS_HOME") or os.path.expanduser("~/.keras"))
        configured = json.loads((home / "keras.json").read_text())["backend"]
    except (OSError, ValueError, LookupError, TypeError):
        configured = None
    # Keras writes "tensorflow" there by itself, even where that is not installed.
    if configured and (configured != "tensorflow" or importlib.util.find_spec("tensorflow")):
        return False
    os.environ["KERAS_BACKEND"] = "torch"
    return True


def require_matching_backend(backend: str) -> None:
    """Raise unless Keras's `backend` is the framework that the installed Sionna runs on."""
    version = sionna_version()
    if version is None:
        return
    if version.startswith("1.") and backend != "tensorflow":
        raise ImportError(
            f"Sionna {version} runs on TensorFlow, but Keras uses {backend}. "
            "Set KERAS_BACKEND=tensorflow before Python starts."
        )
    if not version.startswith("1.") and backend != "torch":
        raise ImportError(
            f"Found Sionna {version}, which runs on PyTorch, but Keras uses {backend}. Set "
            f"KERAS_BACKEND=torch before Python starts, or install Sionna 1: {_INSTALL_SIONNA_1}"
        )


def library_versions() -> dict[str, str | None]:
    """Return the versions that a result depends on."""
    versions = {"sionna_cp": __version__, "python": platform.python_version()}
    for name in ("tensorflow", "keras", "numpy", "scipy", "numba"):
        found = next(iter(importlib.metadata.distributions(name=name)), None)
        versions[name] = found.version if found else "unknown"
    return {**versions, "sionna": sionna_version()}
