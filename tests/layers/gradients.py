"""Gradients on either backend, and on TensorFlow in each way of running."""

import keras
import numpy as np
import pytest

MODES = [
    "eager",
    *(pytest.param(mode, marks=pytest.mark.backend("tensorflow")) for mode in ("graph", "xla")),
]


def differentiator(loss, weights=(), mode="eager"):
    """Return the map from arrays to the loss, and to its gradients by those and by `weights`.

    A graph is built once, for any batch size.
    """
    if keras.backend.backend() == "torch":
        import torch

        def in_torch(*arrays):
            inputs = [torch.tensor(x, requires_grad=True) for x in arrays]
            value = loss(*inputs)
            sources = [*inputs, *(weight.value for weight in weights)]
            found = [None] * len(sources)
            if value.requires_grad:
                found = torch.autograd.grad(value, sources, allow_unused=True)
            return value.item(), [x if x is None else x.resolve_conj().numpy() for x in found]

        return in_torch

    import tensorflow as tf

    def step(*inputs):
        with tf.GradientTape() as tape:
            tape.watch(inputs)
            value = loss(*inputs)
        return value, tape.gradient(value, [*inputs, *weights])

    steps = [step] if mode == "eager" else []

    def in_tensorflow(*arrays):
        if not steps:
            specs = [tf.TensorSpec([None, *x.shape[1:]], x.dtype) for x in arrays]
            steps.append(tf.function(step, specs, jit_compile=mode == "xla"))
        value, found = steps[0](*map(tf.constant, arrays))
        return float(value), [x if x is None else np.asarray(x) for x in found]

    return in_tensorflow
