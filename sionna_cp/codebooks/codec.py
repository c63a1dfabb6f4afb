"""A scheme made of the user's own two functions, such as the halves of an autoencoder."""

import inspect
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.checks import check_flag, check_int
from sionna_cp.codebooks.base import MAX_ANTENNAS, MAX_INTERVALS

# TensorFlow raises these errors when NumPy or Python asks for the value of a symbolic tensor.
_UNTRACEABLE = (AttributeError, NotImplementedError, TypeError)
# A straight-through quantiser gives zeros and ones only up to rounding.
_ROUNDING = 1e-4


class FeedbackCodec:
    """A feedback scheme made of your own encoder and decoder, such as an autoencoder.

    The receiver runs ``encode``, the transmitter runs ``decode``, and only bits pass between them.
    A codec can be one of the ``schemes`` of a :class:`Scenario`, or the codebook of a
    :class:`LimitedFeedbackPrecoder`.

    Each end is a function, a Keras model, on Sionna 2 a PyTorch module, or a method of either. It
    gets NumPy arrays, or tensors if it is a module's, runs in a graph or is ``trainable``. The link
    computes ``H w`` without a conjugate, so the best precoder for a channel row ``h`` is
    ``conj(h)``.

    Parameters
    ----------
    encode : `callable`
        Maps the channel state information ``h`` [batch_size, num_subcarriers, num_rx_ant, num_ant]
        and the noise variance ``no`` [batch_size] to zeros and ones [batch_size, num_bits]. A
        Keras model or a module may take ``h`` alone.
    decode : `callable`
        Maps those bits, as floats, to precoders [batch_size, num_subbands, num_ant, rank]. With a
        single subband, one precoder serves the whole band. The columns are then scaled to unit
        norm.
    num_bits : `int`
        The length of a report.
    num_ant : `int`
        The number of transmit ports.
    rank : `int`, (default 1)
        The number of streams. Link adaptation takes the first columns for a lower rank.
    label : `str`, (default "")
        The codec's name in tables and plots.
    trainable : `bool`, (default `False`)
        Lets gradients pass through both ends, and adds the weights of their Keras models to a
        layer's ``trainable_weights``. The encoder must end in a straight-through quantiser, such
        as ``p + ops.stop_gradient(ops.round(p) - p)``.
    history : `bool`, (default `False`)
        Gives ``encode`` the estimates of the last ``csi_rs_history`` reference signals (CSI-RS), so
        that it can predict the channel itself. ``h`` then has a time axis after the batch, oldest
        first. Without it, a study with ``csi_prediction`` passes the channel that it predicts for
        the middle of the report period.
    intervals : `int`, (default 1)
        The number of equal parts of the report period that each get their own precoders, up to 16.
        With more than one, the result of ``decode`` has an axis for them after the batch.

    Examples
    --------
    One bit names the stronger of two ports:

    >>> import numpy as np
    >>> strongest_port = FeedbackCodec(
    ...     lambda h, no: np.diff(np.sum(abs(h) ** 2, axis=(1, 2))) > 0,
    ...     lambda bits: np.stack([1 - bits, bits], axis=2)[..., None],
    ...     num_bits=1,
    ...     num_ant=2,
    ... )
    >>> np.asarray(strongest_port.report(np.array([[[[1, 2j]]]]), np.zeros(1))).tolist()
    [[1.0]]
    """

    has_state = trainable = history = False
    intervals = 1

    def __init__(
        self,
        encode: Callable[..., Any],
        decode: Callable[..., Any],
        *,
        num_bits: int,
        num_ant: int,
        rank: int = 1,
        label: str = "",
        trainable: bool = False,
        history: bool = False,
        intervals: int = 1,
    ) -> None:
        for name, function in {"encode": encode, "decode": decode}.items():
            if not callable(function):
                raise ValueError(f"{name} must be a function or a Keras model, got {function!r}.")
            if isinstance(function, type) and "__call__" in dir(function):
                raise ValueError(f"{name} must be a model, got the class {function.__name__}.")
        self.encode, self.decode, self.label = encode, decode, str(label)
        self.trainable = check_flag("trainable", trainable)
        self.history = check_flag("history", history)
        self.intervals = check_int("intervals", intervals, 1, MAX_INTERVALS)
        self.num_bits = check_int("num_bits", num_bits, 1)
        self.num_ant = check_int("num_ant", num_ant, 1, MAX_ANTENNAS)
        self.rank = check_int("rank", rank, 1, self.num_ant, "num_ant")

    def __repr__(self) -> str:
        names = ["num_bits", "num_ant", "rank"]
        names += ["history"] * self.history + ["intervals"] * (self.intervals > 1)
        return f"FeedbackCodec({', '.join(f'{name}={getattr(self, name)}' for name in names)})"

    def __deepcopy__(self, memo: Any) -> Self:
        """Return the codec itself, so that a run does not copy the models with every result."""
        return self

    def report(self, h: Tensor, no: Tensor) -> Tensor:
        """Run ``encode``, and check that it returns bits.

        Parameters
        ----------
        h : [batch_size, num_subcarriers, num_rx_ant, num_ant], `complex`
            The channel state information. With ``history``, a time axis follows the batch.
        no : [batch_size], `float`
            The noise variance.

        Returns
        -------
        bits : [batch_size, num_bits], `float32`
            The reports, as zeros and ones.
        """
        bits = self._call("encode", h, no)
        _check_shape("encode", bits, batch=[h.shape[0]], num_bits=[self.num_bits])
        if "complex" in backend.dtype_of(bits):
            raise ValueError(f"encode must give zeros and ones, got {backend.dtype_of(bits)}.")
        bits = backend.as_tensor(bits, "float32")
        hard = ops.cast(bits > 0.5, "float32")
        _require(ops.abs(bits - hard) <= _ROUNDING, bits, "encode must give zeros and ones")
        # XLA drops that check, so the hard decision ensures that no soft values get through.
        return backend.straight_through(hard, bits) if self.trainable else hard

    @backend.keeps_64_bits
    def precoders(self, bits: Tensor, num_subbands: int, precision: str = "single") -> Tensor:
        """Run ``decode``, check its output, and scale each column to unit norm.

        Parameters
        ----------
        bits : [batch_size, num_bits], `float`
            The reports, as zeros and ones.
        num_subbands : `int`
            The number of subbands. A wideband precoder is repeated for each of them.
        precision : "single" (default) | "double"
            The precision of the result.

        Returns
        -------
        w : [batch_size, intervals * num_subbands, num_ant, rank], `complex`
            The precoders of all subbands, for each interval in turn.
        """
        w, subbands = self._call("decode", bits), sorted({1, num_subbands})
        sizes = {"subbands": subbands, "ports": [self.num_ant], "rank": [self.rank]}
        in_time = {"intervals": [self.intervals]} if self.intervals > 1 else {}
        _check_shape("decode", w, batch=[bits.shape[0]], **in_time, **sizes)
        if "complex" not in backend.dtype_of(w):  # A cast would cause a gradient warning.
            w = backend.as_tensor(w, backend.REAL[precision])
            w = backend.to_complex(w, ops.zeros_like(w))
        w = backend.as_tensor(w, backend.COMPLEX[precision])
        repeats = num_subbands // w.shape[-3]
        w = ops.reshape(w, (-1, self.intervals * w.shape[-3], self.num_ant, self.rank))
        peaks = ops.stop_gradient(ops.max(ops.abs(w), axis=2, keepdims=True))
        _require(ops.isfinite(ops.abs(w)), w, "decode must give finite numbers")
        _require(peaks > 0, peaks, "decode must give columns of some power, to scale to unit norm")
        real, imag = ops.real(w) / peaks, ops.imag(w) / peaks
        # The norms are at least 1. The maximum only keeps XLA from a faulty division by a root.
        norms = ops.maximum(ops.sqrt(ops.sum(real**2 + imag**2, axis=2, keepdims=True)), 0.5)
        w = backend.to_complex(real / norms, imag / norms)
        return ops.repeat(w, repeats, axis=1)

    def _call(self, name: str, *inputs: Tensor) -> Tensor:
        function = getattr(self, name)
        if self.trainable:
            inputs = tuple(backend.as_tensor(x, backend.dtype_of(x)) for x in inputs)
        elif not backend.is_tracing():
            # The user's function gets copies, because it may modify its inputs.
            inputs = tuple(backend.to_numpy(x).copy() for x in inputs)
        try:
            result = backend.call_users(function, _arguments(function, inputs), self.trainable)
        except Exception as error:
            if backend.is_tracing() and isinstance(error, _UNTRACEABLE):
                raise ValueError(
                    f"{name} cannot be traced ({error}). Write it with keras.ops, or call it "
                    "eagerly."
                ) from error
            given = " and ".join(f"{backend.dtype_of(x)} {tuple(x.shape)}" for x in inputs)
            error.add_note(
                f"This is from the FeedbackCodec's {name}, on {given}. In a study, a function "
                "gets NumPy arrays, and a PyTorch module or its method gets tensors."
            )
            raise
        if ops.is_tensor(result):
            return result if self.trainable else ops.stop_gradient(result)
        if getattr(result, "dtype", np.dtype("O")).kind not in "biufc":
            raise ValueError(f"{name} must give one array of numbers, got {type(result).__name__}.")
        if self.trainable:
            raise ValueError(
                f"{name} must give a tensor with trainable=True, got a NumPy array, through which "
                "no gradient passes. Write it with keras.ops."
            )
        return result


def _arguments(function: Any, inputs: tuple[Tensor, ...]) -> tuple[Any, ...]:
    """Return the positional arguments for `function`, without `no` if a Keras model lacks it.

    Such a model would otherwise take `no` for its `training` argument.
    """
    if len(inputs) == 1 or not isinstance(function, backend.load_keras().Layer):
        return inputs
    if len(getattr(function, "inputs", None) or ()) == 2:
        return (list(inputs),)
    names = list(inspect.signature(function.call).parameters)
    return inputs[:1] if names[1:2] in ([], ["training"], ["mask"], ["kwargs"]) else inputs


def _check_shape(name: str, x: Tensor, **sizes: list[Any]) -> None:
    shape = tuple(x.shape)
    pairs = zip(shape, sizes.values(), strict=False)
    if len(shape) != len(sizes) or any(a not in (None, *b) and None not in b for a, b in pairs):
        axes = (f"{axis} = {' or '.join(map(str, each))}" for axis, each in sizes.items())
        raise ValueError(f"{name} must give [{', '.join(axes)}], got shape {shape}.")


def _require(holds: Tensor, values: Tensor, rule: str) -> None:
    """Raise an error that states `rule`, or assert in a graph, unless `holds` is all true."""
    if backend.is_tracing():
        backend.assert_in_graph(ops.all(holds), f"{rule}.")
    elif len(wrong := backend.to_numpy(values)[~backend.to_numpy(holds)]):
        raise ValueError(f"{rule}, got {wrong[0]}.")
