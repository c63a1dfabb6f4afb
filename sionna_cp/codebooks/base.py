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


class Codebook(abc.ABC):
    """A set of precoders, each named by a PMI: a vector of int32 digits.

    A subclass sets `num_ant` and `radices`, and defines `compute` and `get_config`.
    `compute` is compiled, so it must use `keras.ops` on the digits, and not NumPy.
    """

    num_ant: int
    #: Digit i of a PMI lies in range(radices[i]).
    radices: tuple[int, ...]
    #: Columns of a codeword.
    rank: int = 1
    #: Leading digits that all subbands share, and that a report holds once.
    num_wideband_digits: int = 0
    #: Into how many parts, each with a PMI of its own, it cuts a subband.
    precoders_per_subband: int = 1
    #: Whether a report builds on the last PMI, which is then the state of each end.
    has_state: bool = False
    #: With a state, the reports from one that forgets the past to the next.
    restart: int = 0
    #: Whether one report sets all subbands, whose PMIs then differ in no digit that is sent.
    spans_subbands: bool = False

    #: All subclasses, by name and then by module. This package's own come first.
    _classes: ClassVar[dict[str, dict[str, type["Codebook"]]]] = {}

    def __init_subclass__(cls) -> None:
        Codebook._classes.setdefault(cls.__name__, {})[cls.__module__] = cls

    @abc.abstractmethod
    def compute(self, pmi: Tensor, precision: str) -> Tensor:
        """Map valid int32 digits [..., num_digits] to unit-norm columns [..., num_ant, rank]."""

    @abc.abstractmethod
    def get_config(self) -> dict[str, Any]:
        """Return the constructor's arguments, as values that JSON can hold."""

    @property
    def size(self) -> int:
        """The number of PMIs."""
        return math.prod(self.radices)

    @property
    def num_digits(self) -> int:
        """The length of a PMI."""
        return len(self.radices)

    @property
    def fields(self) -> tuple[slice, ...]:
        """The runs of digits that are each sent as one binary number."""
        shared = self.num_wideband_digits
        runs = (slice(0, shared), slice(shared, self.num_digits))
        return tuple(run for run in runs if run.stop > run.start)

    @property
    def search_radices(self) -> tuple[int, ...]:
        """The digit ranges that a search must cover. Fewer than `radices` if lines repeat."""
        return self.radices

    @property
    def num_bits(self) -> int:
        """The bits of a wideband report."""
        return self.report_bits(1)

    @property
    def storage_bits(self) -> int:
        """The bits that each end keeps, beyond the sizes: by default a complex64 table."""
        return self.size * self.num_ant * self.rank * 64

    def report_bits(self, num_subbands: int) -> int:
        """Return the bits of a report on `num_subbands` subbands: the most, if they vary."""
        return sum(
            bits_for(math.prod(self.radices[field]))
            * (1 if field.start < self.num_wideband_digits else num_subbands)
            for field in self.fields
        )

    def for_subbands(self, num_subbands: int) -> "Codebook":
        """Return the codebook whose digits serve this many subbands. Mostly, that is this one."""
        return self

    def _twin(self) -> Self:
        """Return a copy for `for_subbands` to change. A user's subclass stays what it is."""
        twin = copy.copy(self)
        vars(twin).pop("_arguments_digest", None)
        return twin

    def pack_report(self, pmi: Tensor) -> Tensor:
        """Map int32 [batch, num_subbands, num_digits] to int32 bits [batch, report_bits].

        Zeros follow a report that is shorter than the longest.
        """
        return reports.pack(pmi, self.radices, self.fields, self.num_wideband_digits)

    def unpack_report(self, bits: Tensor, num_subbands: int, state: Tensor = None) -> Tensor:
        """Undo `pack_report`. Any bits give a valid PMI. `state` is the last, if it has one."""
        shared = self.report_bits(0)
        own = ops.reshape(
            bits[..., shared:], (*ops.shape(bits)[:-1], num_subbands, self.num_bits - shared)
        )
        each = ops.concatenate([ops.repeat(bits[..., None, :shared], num_subbands, -2), own], -1)
        return reports.unpack(each, self.radices, self.fields)

    def report_lengths(self, pmi: Tensor) -> Tensor:
        """Map int32 [batch, num_subbands, num_digits] to the bits [batch] that are really sent."""
        return ops.zeros_like(pmi[:, 0, 0]) + self.report_bits(pmi.shape[1])

    @backend.keeps_64_bits
    def codewords(self, pmi: Any, precision: str | None = None) -> Tensor:
        """Map digits [..., num_digits] to codewords [..., num_ant, rank]."""
        pmi = backend.as_array(pmi)
        if len(pmi.shape) == 0 or pmi.shape[-1] != self.num_digits:
            raise ValueError(
                f"pmi must have {self.num_digits} digits on its last axis for {self!r}, "
                f"got shape {tuple(pmi.shape)}."
            )
        self.check_digits(pmi)
        return self.compute(backend.as_tensor(pmi, "int32"), backend.resolve_precision(precision))

    def check_digits(self, pmi: Tensor) -> None:
        """Refuse digits [..., num_digits] that are out of range, where their values are known."""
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
        """Return the last PMIs, which have `shape`, as int32; or None if there is no state."""
        if not self.has_state:
            if state is not None:
                raise ValueError(f"state must be None for {self!r}, whose reports stand alone.")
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

    def to_dict(self) -> dict[str, Any]:
        """Return what `Codebook.from_dict` needs to build this codebook again."""
        kind = type(self)
        stored = {"type": kind.__name__, "arguments": self.get_config()}
        shares_its_name = not is_ours(kind) and len(Codebook._classes[kind.__name__]) > 1
        return {**stored, "module": kind.__module__} if shares_its_name else stored

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> "Codebook":
        """Build the codebook that `to_dict` described."""
        name, module, arguments = stored["type"], stored.get("module"), stored["arguments"]
        namesakes = Codebook._classes.get(name, {})
        ours = [kind for kind in namesakes.values() if is_ours(kind)]
        theirs = [kind for kind in namesakes.values() if not is_ours(kind)]
        # Releases up to 0.3.0 stored no module, so a user's class shows only by its arguments.
        if ours and not module and (not theirs or _takes(ours[0], arguments)):
            return ours[0](**arguments)
        if not theirs:
            origin = f" of {module}" if module else ""
            raise ValueError(f"Unknown codebook {name}{origin}. Import the module that has it.")
        # A class may have moved since, as from a script into a module.
        return namesakes.get(str(module), theirs[-1])(**arguments)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.get_config().items())
        return f"{type(self).__name__}({arguments})"

    #: Kept, as a table's are many. Only this package's classes, which never change, rely on it.
    _arguments_digest = functools.cached_property(arguments_digest)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and identity_of(other) == identity_of(self)

    def __hash__(self) -> int:
        return hash((type(self), self.num_ant, self.radices))


def _takes(kind: type, arguments: dict[str, Any]) -> bool:
    """Whether these are the names of a constructor's arguments."""
    try:
        inspect.signature(kind).bind(**arguments)
    except TypeError:
        return False
    return True


def as_codebook(codebook: Any, name: str = "codebook") -> Codebook:
    """Return a codebook given as itself or as the result of its `to_dict`."""
    if isinstance(codebook, dict):
        return Codebook.from_dict(codebook)
    if not isinstance(codebook, Codebook):
        raise ValueError(f"{name} must be a Codebook, such as CPCodebook(8, 4), got {codebook!r}.")
    return codebook


def about_rank(codebook: Codebook, streams: int, num_subbands: int) -> str | None:
    """Return a warning if each stream gets a rank-1 report, where the family has a joint one."""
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
    return (index[..., None] // _places(radices, index)) % backend.like(radices, index)


def digits_to_index(digits: Tensor, radices: tuple[int, ...]) -> Tensor:
    """Map int32 digits [..., num_digits] to indices [...]."""
    return ops.sum(digits * _places(radices, digits), axis=-1)


def _places(radices: tuple[int, ...], like: Tensor) -> Tensor:
    return backend.like([math.prod(radices[i + 1 :]) for i in range(len(radices))], like)
