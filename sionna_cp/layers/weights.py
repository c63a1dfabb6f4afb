"""The weights of a codebook or a codec: how layers track them, and how models store them."""

import weakref
from typing import Any

from sionna_cp import backend
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.layers.base import PrecisionLayer, keras, serializable

_ENDS = ("encode", "decode")
_CODEC_ARGUMENTS = ("num_bits", "num_ant", "rank", "label", "trainable", "history", "intervals")
#: The `CodebookWeights` in use, by the `id` of their source.
_IN_USE: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


@serializable
class CodebookWeights(keras.layers.Layer):
    """A Keras layer that holds the weights of one codebook or codec.

    All layers that use the codebook share this object, so they still share one set of weights after
    a model has been saved and loaded.
    """

    def __init__(self, source: Codebook | FeedbackCodec) -> None:
        super().__init__(name="codebook_weights")
        self.source, self.built = source, True
        if isinstance(source, Codebook):
            for i, variable in enumerate(backend.variables_of(source)):
                setattr(self, f"variable_{i}", variable)
        elif source.trainable:
            self.models = _models_of(source)
        _IN_USE[id(source)] = self

    @classmethod
    def of(cls, source: Codebook | FeedbackCodec) -> "CodebookWeights | None":
        """Return the shared holder for `source`, or None for a codebook without weights."""
        if isinstance(source, Codebook) and not backend.variables_of(source):
            return None
        return _IN_USE.get(id(source)) or cls(source)

    def _own_variables(self) -> list[Any]:
        """Return the variables to save here, because Keras would not find them in `models`."""
        if isinstance(self.source, Codebook):
            return backend.variables_of(self.source)
        frozen = [] if self.source.trainable else _models_of(self.source)
        return [variable for model in frozen for variable in model.weights]

    def save_own_variables(self, store: Any) -> None:
        for i, variable in enumerate(self._own_variables()):
            store[str(i)] = backend.to_numpy(variable.value)

    def load_own_variables(self, store: Any) -> None:
        if len(store.keys()):  # Releases up to 0.3.0 stored none.
            for i, variable in enumerate(self._own_variables()):
                variable.assign(store[str(i)][()])

    def get_config(self) -> dict[str, Any]:
        source = self.source
        if isinstance(source, Codebook):
            return {"codebook": source.to_dict()}
        models, config = _models_of(source), {x: getattr(source, x) for x in _CODEC_ARGUMENTS}
        for end in _ENDS:
            function = getattr(source, end)
            if (model := _model_of(function)) is None:
                raise ValueError(
                    f"A layer with a FeedbackCodec can be saved only if both ends are Keras "
                    f"models, but {end} is a plain function. Save the codec's own models, and "
                    "build the layer again."
                )
            config[end] = [models.index(model), None if model is function else function.__name__]
        return {**config, "models": [_shared_config(model) for model in models]}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "CodebookWeights":
        if "codebook" in config:
            return cls(Codebook.from_dict(config["codebook"]))
        models = [keras.saving.deserialize_keras_object(model) for model in config["models"]]
        ends = (
            getattr(models[i], method) if method else models[i]
            for i, method in (config[end] for end in _ENDS)
        )
        return cls(FeedbackCodec(*ends, **{name: config[name] for name in _CODEC_ARGUMENTS}))


class CodebookLayer(PrecisionLayer):
    """A layer whose weights are those of its codebook."""

    def _use(self, codebook: Any) -> None:
        self.codebook, self._codebook_weights = codebook, CodebookWeights.of(codebook)

    def _codebook_config(self) -> dict[str, Any]:
        weights = self._codebook_weights
        return {"codebook": self.codebook.to_dict() if weights is None else _shared_config(weights)}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Any:
        if "class_name" not in config.get("codebook", ()):
            return super().from_config(config)
        weights = keras.saving.deserialize_keras_object(config["codebook"])
        return super().from_config({**config, "codebook": weights.source})


def _shared_config(layer: Any) -> dict[str, Any]:
    """Serialise a layer so that Keras rebuilds it only once, however many layers refer to it."""
    return {**keras.saving.serialize_keras_object(layer), "shared_object_id": id(layer)}


def _model_of(function: Any) -> Any:
    """Return the Keras model or layer that `function` is, or is a method of, or else None."""
    owners = function, getattr(function, "__self__", None)
    return next((x for x in owners if isinstance(x, keras.layers.Layer)), None)


def _models_of(codec: FeedbackCodec) -> list[Any]:
    models = (_model_of(getattr(codec, end)) for end in _ENDS)
    return list(dict.fromkeys(model for model in models if model is not None))
