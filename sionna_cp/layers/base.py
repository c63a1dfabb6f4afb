"""What all layers share: precision, input conversion and saving."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_cp import backend

if TYPE_CHECKING:
    import keras
else:
    keras = backend.load_keras()

#: The version of the `get_config` format, which saved models store.
CONFIG_FORMAT = 1

serializable = keras.saving.register_keras_serializable(package="sionna_cp")


class PrecisionLayer(keras.layers.Layer):
    """A layer that takes `precision` as Sionna's blocks do."""

    def __init__(self, precision: str | None = None, **kwargs: Any) -> None:
        # Keras would otherwise cast float64 inputs to its own global float type.
        super().__init__(autocast=False, **kwargs)
        self.precision = backend.resolve_precision(precision)

    @backend.keeps_64_bits
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Keras refuses Python numbers as positional arguments, but Sionna's users pass `no` that
        # way.
        arrays = [np.asarray(x) if isinstance(x, int | float) else x for x in args]
        return super().__call__(*arrays, **kwargs)

    def build(self, input_shape: Any = None) -> None:
        """Do nothing. Keras warns about a layer with nested layers unless it has this method."""

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "format": CONFIG_FORMAT, "precision": self.precision}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Any:
        arguments = dict(config)
        stored = arguments.pop("format", CONFIG_FORMAT)
        if stored > CONFIG_FORMAT:
            raise ValueError(
                f"This {cls.__name__} was saved in format {stored}, but this sionna_cp reads up "
                f"to {CONFIG_FORMAT}. Upgrade sionna_cp."
            )
        return cls(**arguments)


def check_shape(name: str, shape: Any, axes: dict[str, int | None]) -> None:
    """Raise unless `shape` has the named `axes` with their sizes. A size of None allows any."""
    shape = tuple(shape)
    if len(shape) != len(axes):
        raise ValueError(f"{name} must have the axes [{', '.join(axes)}], got shape {shape}.")
    for position, (size, (axis, needed)) in enumerate(zip(shape, axes.items(), strict=True)):
        if needed is not None and size != needed and (position or size is not None):
            raise ValueError(
                f"{name} must have {axis} = {needed} on axis {position} of [{', '.join(axes)}], "
                f"got shape {shape}."
            )
        if size is None and position > 0:
            raise ValueError(f"{name} must have a known {axis} when traced, got shape {shape}.")
