"""The interface that every codebook shares."""

import abc
import copy
import functools
import inspect
import math
from typing import Any, ClassVar, Self

import numpy as np

from sionna_cp import backend
from sionna_cp.backend import Tensor, ops
from sionna_cp.codebooks import reports
from sionna_cp.codebooks.identity import arguments_digest, identity_of, is_ours
from sionna_cp.codebooks.reports import bits_for

MAX_ANTENNAS = 1024
MAX_INTERVALS = 16


class Codebook(abc.ABC):
    """The base class of all codebooks, which you can subclass to define your own.

    A codebook is a set of precoders that the transmitter and the receiver share. Each precoder,
    or codeword, is named by a precoding matrix indicator (PMI). A PMI is a vector of integer
    digits, and digit ``i`` lies in ``range(radices[i])``.

    To define a codebook, write a subclass with three methods:

    1. ``__init__`` sets ``num_ant`` and ``radices``, and also ``rank`` if a codeword has several
       columns. Every combination of digits must be a valid PMI.
    2. :meth:`compute` maps PMIs to codewords with unit-norm columns. It is compiled into a graph,
       so it must process the digits with ``keras.ops``. Use NumPy only for constants.
    3. :meth:`get_config` returns the arguments of ``__init__``, so that saved models and stored
       runs can rebuild the codebook.

    The base class provides the feedback bits, and the receiver searches the codewords
    exhaustively. The subclass then works in :func:`best_codeword`, in every layer, and among the
    ``schemes`` of a :class:`Scenario`. If you only have a list of codewords, use
    :class:`TableCodebook` instead.

    By default, a report holds one PMI for each subband. Set ``num_wideband_digits`` to send the
    leading digits only once. For a report that varies in length or spans the subbands, override
    :meth:`pack_report`, :meth:`unpack_report`, :meth:`report_bits`, :meth:`report_lengths` and
    :meth:`for_subbands`.

    Attributes
    ----------
    num_ant : `int`
        The number of transmit ports.
    radices : `tuple` of `int`
        The number of values that each digit of a PMI can take.
    rank : `int`, (default 1)
        The number of columns of a codeword, one for each stream.
    num_wideband_digits : `int`, (default 0)
        The number of leading digits that all subbands share. A report holds them only once.
    precoders_per_subband : `int`, (default 1)
        The number of parts into which each subband is divided. Each part has its own PMI.
    intervals : `int`, (default 1)
        The number of time intervals that a report covers. Each interval has its own PMIs, so the
        subband axis of the PMIs then lists all subbands of the first interval, then of the next.
    has_state : `bool`, (default `False`)
        Whether a report updates the previous PMI, which each end then keeps as its state.
    restart : `int`, (default 0)
        With ``has_state``, the period of the restarts, in reports. A restart is a report that
        does not depend on the previous PMI.
    spans_subbands : `bool`, (default `False`)
        Whether one report describes all subbands jointly. Their PMIs then differ only in digits
        that are not sent.

    Examples
    --------
    This codebook sends on a single port, and its PMI is that port's index:

    >>> import numpy as np
    >>> import sionna_cp as cp
    >>> from keras import ops
    >>> class SinglePortCodebook(cp.Codebook):
    ...     def __init__(self, num_ant):
    ...         self.num_ant = num_ant
    ...         self.radices = (num_ant,)
    ...
    ...     def compute(self, pmi, precision):
    ...         dtype = "complex64" if precision == "single" else "complex128"
    ...         table = ops.convert_to_tensor(np.eye(self.num_ant, dtype=dtype))
    ...         return ops.take(table, pmi[..., 0], axis=0)[..., None]  # [..., num_ant, 1]
    ...
    ...     def get_config(self):
    ...         return {"num_ant": self.num_ant}
    >>> codebook = SinglePortCodebook(4)
    >>> codebook.size, codebook.num_bits
    (4, 2)

    The search finds the strongest port of a channel:

    >>> h = np.array([[1, 2, 3j, 0]])
    >>> np.array(cp.best_codeword(codebook, h).pmi).tolist()
    [2]
    """

    num_ant: int
    radices: tuple[int, ...]
    rank: int = 1
    num_wideband_digits: int = 0
    precoders_per_subband: int = 1
    intervals: int = 1
    has_state: bool = False
    restart: int = 0
    spans_subbands: bool = False

    #: All subclasses, by name and then by module. The built-in classes come first.
    _classes: ClassVar[dict[str, dict[str, type["Codebook"]]]] = {}

    def __init_subclass__(cls) -> None:
        Codebook._classes.setdefault(cls.__name__, {})[cls.__module__] = cls

    @abc.abstractmethod
    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        """Map PMIs to codewords, without checking the digits.

        A subclass implements this with ``keras.ops``. To get codewords, call :meth:`codewords`.

        Parameters
        ----------
        pmi : [..., num_digits], `int32`
            A tensor of valid PMIs, with any number of leading axes.
        precision : "single" | "double"
            Selects the dtype of the result, which is ``complex64`` or ``complex128``.

        Returns
        -------
        w : [..., num_ant, rank], `complex`
            The codewords, whose columns have unit norm.
        """

    @abc.abstractmethod
    def get_config(self) -> dict[str, Any]:
        """Return the constructor's arguments as a dictionary of JSON-serialisable values."""

    @property
    def size(self) -> int:
        """The number of PMIs."""
        return math.prod(self.radices)

    @property
    def num_digits(self) -> int:
        """The number of digits in a PMI."""
        return len(self.radices)

    @property
    def fields(self) -> tuple[slice, ...]:
        """The slices of a PMI that are each sent as one binary number.

        By default, the wideband digits form one field, and the other digits form another.
        """
        shared = self.num_wideband_digits
        runs = (slice(0, shared), slice(shared, self.num_digits))
        return tuple(run for run in runs if run.stop > run.start)

    @property
    def search_radices(self) -> tuple[int, ...]:
        """The range of each digit that a search must cover.

        These equal ``radices``, unless some codewords differ only by a common phase.
        """
        return self.radices

    @property
    def num_bits(self) -> int:
        """The number of feedback bits in a wideband report, or their maximum if it varies."""
        return self.report_bits(1)

    @property
    def storage_bits(self) -> int:
        """The memory in bits that each end needs for the codebook, apart from its dimensions.

        The default is the size of a ``complex64`` table of all codewords.
        """
        return self.size * self.num_ant * self.rank * 64

    def report_bits(self, num_subbands: int) -> int:
        """Return the number of feedback bits in a report.

        Parameters
        ----------
        num_subbands : `int`
            The number of subbands that the report covers.

        Returns
        -------
        num_bits : `int`
            The length of the report, or the maximum length if it varies.
        """
        return sum(
            bits_for(math.prod(self.radices[field]))
            * (1 if field.start < self.num_wideband_digits else self.intervals * num_subbands)
            for field in self.fields
        )

    def for_subbands(self, num_subbands: int) -> "Codebook":
        """Return this codebook, configured for a number of subbands.

        The layers call this for you. It matters only where the digits depend on the number of
        subbands, as in :class:`EType2Codebook` and :class:`SumCodebook`.

        Parameters
        ----------
        num_subbands : `int`
            The number of subbands that a report covers.

        Returns
        -------
        codebook : :class:`Codebook`
            A configured copy, or this codebook itself if its digits do not depend on the number.
        """
        return self

    def _shallow_copy(self) -> Self:
        """Return a copy that the caller may modify. It has the same class, even for a subclass."""
        twin = copy.copy(self)
        vars(twin).pop("_arguments_digest", None)
        return twin

    def pack_report(self, pmi: Tensor) -> Tensor:
        """Encode the PMIs of all subbands as feedback bits.

        Parameters
        ----------
        pmi : [batch_size, intervals * num_subbands, num_digits], `int32`
            A tensor of PMIs. The wideband digits are read from the first subband.

        Returns
        -------
        bits : [batch_size, report_bits(num_subbands)], `int32`
            The reports. One that is shorter than the maximum is padded with zeros.
        """
        return reports.pack(pmi, self.radices, self.fields, self.num_wideband_digits)

    def unpack_report(self, bits: Tensor, num_subbands: int, state: Tensor = None) -> Tensor:
        """Decode feedback bits into PMIs, which is the inverse of :meth:`pack_report`.

        Any bit pattern gives valid PMIs, so the reports may contain feedback bit errors. Call
        this on the codebook that :meth:`for_subbands` returns.

        Parameters
        ----------
        bits : [batch_size, report_bits(num_subbands)], `int32`
            A tensor of reports.
        num_subbands : `int`
            The number of subbands that a report covers.
        state : `None` (default) | [batch_size, intervals * num_subbands, num_digits], `int32`
            The previous PMIs, or zeros before the first report. It is required if ``has_state``
            is set, and ignored otherwise.

        Returns
        -------
        pmi : [batch_size, intervals * num_subbands, num_digits], `int32`
            The PMI of each subband in each interval.
        """
        shared, count = self.report_bits(0), self.intervals * num_subbands
        shape = (*ops.shape(bits)[:-1], count, (self.num_bits - shared) // self.intervals)
        own = ops.reshape(bits[..., shared:], shape)
        each = ops.concatenate([ops.repeat(bits[..., None, :shared], count, -2), own], -1)
        return reports.unpack(each, self.radices, self.fields)

    def report_lengths(self, pmi: Tensor) -> Tensor:
        """Return the number of bits that each report really sends, without its padding.

        Parameters
        ----------
        pmi : [batch_size, intervals * num_subbands, num_digits], `int32`
            A tensor of PMIs.

        Returns
        -------
        lengths : [batch_size], `int32`
            The length of each report in bits.
        """
        return ops.zeros_like(pmi[:, 0, 0]) + self.report_bits(pmi.shape[1] // self.intervals)

    @backend.keeps_64_bits
    def codewords(self, pmi: Any, precision: str | None = None) -> Tensor:
        """Return the codewords that the given PMIs name.

        Parameters
        ----------
        pmi : [..., num_digits], `int`
            The PMIs, as a list, an array or a tensor.
        precision : `None` (default) | "single" | "double"
            The precision of the result. `None` follows Sionna's global setting.

        Returns
        -------
        w : [..., num_ant, rank], `complex`
            A tensor of codewords.
        """
        pmi = backend.as_array(pmi)
        if len(pmi.shape) == 0 or pmi.shape[-1] != self.num_digits:
            raise ValueError(
                f"pmi must have {self.num_digits} digits on its last axis for {self!r}, "
                f"got shape {tuple(pmi.shape)}."
            )
        self.check_digits(pmi)
        return self.compute(backend.as_tensor(pmi, "int32"), backend.resolve_precision(precision))

    def check_digits(self, pmi: Tensor) -> None:
        """Raise a ``ValueError`` if the digits are not integers, or are out of range.

        Parameters
        ----------
        pmi : [..., num_digits], `int`
            The PMIs, as an array or a tensor. For a symbolic tensor in a graph, only the dtype
            is checked.
        """
        if "int" not in backend.dtype_of(pmi):
            raise ValueError(f"pmi must hold integers, got {backend.dtype_of(pmi)}.")
        if backend.is_tracing() and ops.is_tensor(pmi):
            return
        digits = backend.to_numpy(pmi).reshape(-1, self.num_digits)
        invalid = ((digits < 0) | (digits >= np.array(self.radices))).any(axis=1)
        if invalid.any():
            raise ValueError(
                f"pmi digits must be at least 0 and below the radices {self.radices}, "
                f"got {digits[invalid][0].tolist()}."
            )

    def checked_state(self, state: Any, shape: Any) -> Tensor:
        """Validate the ``state`` argument of a layer or a search, and convert it to a tensor.

        Parameters
        ----------
        state : `None` | [..., num_digits], `int`
            The previous PMIs if ``has_state`` is set, and `None` otherwise.
        shape : `tuple`
            The shape that ``state`` must have. An axis of `None` matches any size.

        Returns
        -------
        state : `None` | [..., num_digits], `int32`
            The state as a tensor, or `None` if the codebook has no state.
        """
        if not self.has_state:
            if state is not None:
                raise ValueError(f"state must be None for {self!r}, which does not use tracking.")
            return None
        state = None if state is None else backend.as_array(state)
        found, wanted = None if state is None else tuple(state.shape), tuple(shape)
        if (
            found is None
            or len(found) != len(wanted)
            or any(a != b and None not in (a, b) for a, b in zip(found, wanted, strict=True))
        ):
            raise ValueError(
                f"state must be the last pmi, of shape {wanted}, got {found}. Before the first "
                "report it is all zeros, as `initial_state` gives."
            )
        self.check_digits(state)
        return backend.as_tensor(state, "int32")

    def _require_state(self, state: Tensor) -> None:
        if self.has_state and state is None:
            raise ValueError(
                f"A report of {self!r} builds on the last one, so pass the last pmi as state. "
                "Before the first report it is all zeros."
            )

    def to_dict(self) -> dict[str, Any]:
        """Return a JSON-serialisable dictionary from which :meth:`from_dict` rebuilds this."""
        kind = type(self)
        stored = {"type": kind.__name__, "arguments": self.get_config()}
        shares_its_name = not is_ours(kind) and len(Codebook._classes[kind.__name__]) > 1
        return {**stored, "module": kind.__module__} if shares_its_name else stored

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> "Codebook":
        """Rebuild a codebook from its description.

        Parameters
        ----------
        stored : `dict`
            The result of :meth:`to_dict`. If it describes your own subclass, import the module
            that defines the class first.

        Returns
        -------
        codebook : :class:`Codebook`
            A codebook of the stored class, built from the stored arguments.
        """
        name, module, arguments = stored["type"], stored.get("module"), stored["arguments"]
        same_name = Codebook._classes.get(name, {})
        built_in = [kind for kind in same_name.values() if is_ours(kind)]
        user_defined = [kind for kind in same_name.values() if not is_ours(kind)]
        # Releases up to 0.3.0 stored no module, so only the arguments can distinguish a user's
        # class from a built-in class of the same name.
        if built_in and not module and (not user_defined or _accepts(built_in[0], arguments)):
            return built_in[0](**arguments)
        if not user_defined:
            origin = f" of {module}" if module else ""
            raise ValueError(f"Unknown codebook {name}{origin}. Import the module that has it.")
        # The class may have moved since it was stored, for example from a script into a module.
        return same_name.get(str(module), user_defined[-1])(**arguments)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.get_config().items())
        return f"{type(self).__name__}({arguments})"

    # Cached, because a table's arguments are large. Only the built-in classes use the cache, as
    # their arguments never change.
    _arguments_digest = functools.cached_property(arguments_digest)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and identity_of(other) == identity_of(self)

    def __hash__(self) -> int:
        return hash((type(self), self.num_ant, self.radices))


def _accepts(kind: type, arguments: dict[str, Any]) -> bool:
    """Return whether the constructor of `kind` accepts these keyword arguments."""
    try:
        inspect.signature(kind).bind(**arguments)
    except TypeError:
        return False
    return True


def as_codebook(codebook: Any, name: str = "codebook") -> Codebook:
    """Return a `Codebook`, given either the codebook itself or the result of its `to_dict`."""
    if isinstance(codebook, dict):
        return Codebook.from_dict(codebook)
    if not isinstance(codebook, Codebook):
        raise ValueError(f"{name} must be a Codebook, such as CPCodebook(8, 4), got {codebook!r}.")
    return codebook


def about_rank(codebook: Codebook, streams: int, num_subbands: int) -> str | None:
    """Return a warning if each stream sends a rank-1 report although a joint codebook exists."""
    if streams <= codebook.rank or not is_ours(type(codebook)):
        return None
    if "rank" not in inspect.signature(type(codebook)).parameters:
        return None
    try:
        joint = type(codebook)(**{**codebook.get_config(), "rank": streams})
        bits = joint.report_bits(num_subbands)
    except ValueError:  # The family has no codebook of that rank.
        return None
    return (
        f"{codebook!r} has rank 1, so each of the {streams} streams sends a report of its own, "
        f"{streams * codebook.report_bits(num_subbands)} bits in all. Pass rank={streams} for the "
        f"codebook of {streams} streams, whose report has {bits} bits."
    )


def index_to_digits(index: Tensor, radices: tuple[int, ...]) -> Tensor:
    """Map int32 indices [...] to digits [..., num_digits], the first most significant."""
    return (index[..., None] // _place_values(radices, index)) % backend.like(radices, index)


def digits_to_index(digits: Tensor, radices: tuple[int, ...]) -> Tensor:
    """Map int32 digits [..., num_digits] to indices [...]."""
    return ops.sum(digits * _place_values(radices, digits), axis=-1)


def _place_values(radices: tuple[int, ...], like: Tensor) -> Tensor:
    return backend.like([math.prod(radices[i + 1 :]) for i in range(len(radices))], like)
