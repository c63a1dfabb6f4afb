"""What the tests need of TensorFlow or PyTorch, whichever is installed."""

import numpy as np

from sionna_cp import backend

KEY = backend.as_tensor([1, 2], "int64")


def tensor(x):
    """Python's floats become single precision, and arrays keep their type."""
    return backend.as_tensor(x, x.dtype.name if isinstance(x, np.ndarray) else "float32")


def generator_state():
    config = backend.phy.config
    state = config.tf_rng.state if backend.on_tensorflow() else config.torch_rng().get_state()
    return state.numpy().tolist()


def seed_datasets():
    """`CIRDataset` shuffles with another generator than the one that a study seeds."""
    if backend.on_tensorflow():
        backend.tf.random.set_seed(0)
    else:
        backend.phy.config.py_rng.seed(0)
