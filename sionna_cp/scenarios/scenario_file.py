"""Reads scenarios from TOML files."""

import codecs
import os
import pathlib
import re
import tomllib
import warnings
from collections.abc import Iterator
from typing import Any

from sionna_cp.options import squeeze
from sionna_cp.scenarios.scenario import FILE_OPTIONS, OPTIONS, OWN_OPTIONS, Scenario
from sionna_cp.scenarios.sweeps import option_named, swept_values
from sionna_cp.schemes.scheme import relative_to

_MAX_BYTES = 1 << 20


def load_scenario(path: str | os.PathLike[str], **overrides: Any) -> Scenario:
    """Read a scenario from a TOML file.

    Each key of the file is an option of :class:`Scenario`, at the top level. Letter case, hyphens
    and underscores in a key do not matter. Relative paths in the file start from the file's folder.

    Parameters
    ----------
    path : `str` | path
        The scenario file.
    **overrides
        Options of :class:`Scenario` that replace the file's values. Giving ``channel`` also drops
        the file's ``channel_file`` and the options for reading it. Giving ``channel_file`` drops
        the file's ``channel``.

    Returns
    -------
    scenario : :class:`Scenario`
        The scenario, which :func:`run` simulates.

    Raises
    ------
    ValueError
        If the file cannot be read, or has an unknown key or an invalid value.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "scenario.toml")
    ...     _ = path.write_text('schemes = ["type1", "cp:bits=6"]')
    ...     scenario = load_scenario(path, speed_kmh=30)
    >>> scenario.schemes, scenario.speed_kmh
    (('type1', 'cp:bits=6'), 30.0)
    """
    scenario, over = load_sweep(path, **overrides)
    if over:
        warnings.warn(
            f"{path} has a [sweep] table, which load_scenario leaves out. To run it, use "
            "sweep(*load_sweep(path)).",
            stacklevel=2,
        )
    return scenario


def load_sweep(
    path: str | os.PathLike[str], **overrides: Any
) -> tuple[Scenario, dict[str, list[Any]]]:
    """Read a scenario file with a ``[sweep]`` table, which lists the values of the swept options.

    Parameters
    ----------
    path : `str` | path
        The scenario file.
    **overrides
        Options of :class:`Scenario` that replace the file's values, and are then not swept.

    Returns
    -------
    scenario : :class:`Scenario`
        The options at the top level of the file.
    over : `dict`
        The values of each swept option, as :func:`sweep` takes them. It is empty without the table.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "scenario.toml")
    ...     _ = path.write_text("feedback_delay = 4\\n[sweep]\\nspeed_kmh = [3, 30]")
    ...     scenario, over = load_sweep(path)
    >>> scenario.feedback_delay, over
    (4, {'speed_kmh': [3.0, 30.0]})
    """
    path = pathlib.Path(path)
    text = _decode(path)
    values: dict[str, Any] = {}
    over: dict[str, list[Any]] = {}
    for key, value, is_swept in _entries(path, text):
        try:
            if isinstance(value, dict):
                raise ValueError(f"[{key}] is a table, but a scenario has only one, [sweep].")
            name, found = option_named(key), over if is_swept else values
            if name in found:
                raise ValueError(f"{name} is set twice.")
            each = swept_values(name, value) if is_swept else [_cleaned(name, value)]
            if name not in overrides:
                each = [_relative_to(path.parent, name, x) for x in each]
            found[name] = each if is_swept else each[0]
        except ValueError as error:
            raise ValueError(f"{path}{_line_of(key, text, is_swept)}: {error}") from None

    # Naming one source of channels overrides the other.
    dropped = [*overrides, *["channel"] * bool(overrides.get("channel_file"))]
    if overrides.get("channel"):
        dropped += ["channel_file", *FILE_OPTIONS, *OWN_OPTIONS]
    if overrides.get("channel_axes") or overrides.get("channel_layout"):
        dropped += ["channel_axes", "channel_layout"]
    values, over = ({k: v for k, v in x.items() if k not in dropped} for x in (values, over))
    return Scenario(**values, **overrides), over


def _entries(path: pathlib.Path, text: str) -> Iterator[tuple[str, Any, bool]]:
    """Yield each key with its value, and whether it is in the sweep table."""
    if not text.strip():
        raise ValueError(f"The scenario file {path} is empty. For the defaults, give no file.")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(number[1]) - 1 if number else -1 :][:1]
        raise ValueError(f"{path} is not valid TOML: {error}, in {''.join(line)!r}.") from None
    for key, value in table.items():
        if squeeze(key) == "sweep" and isinstance(value, dict):
            yield from ((*entry, True) for entry in value.items())
        else:
            yield key, value, False


def _cleaned(name: str, value: Any) -> Any:
    if isinstance(value, list) and not OPTIONS[name].many:
        raise ValueError(
            f"{name} must be a single value, got {value!r}. To sweep it, move it into a [sweep] "
            "table at the end of the file."
        )
    return OPTIONS[name].clean(name, value)


def _relative_to(folder: pathlib.Path, name: str, value: Any) -> Any:
    """Return an option's value, with the paths in it taken from `folder`."""
    if value is None or name not in ("schemes", "channel_file", "out"):
        return value
    if name == "schemes":
        return [relative_to(folder, scheme) for scheme in value]
    listed = value if isinstance(value, tuple) else [value]
    found = [str(folder / os.path.expanduser(each)) for each in listed]
    return found if len(found) > 1 else found[0]


def _line_of(key: str, text: str, is_swept: bool) -> str:
    pattern = rf"""^[ \t\["']*{re.escape(key)}["' \t]*[=.\]]"""
    found = list(re.finditer(pattern, text, re.MULTILINE))  # The sweep table comes last.
    return f", line {text.count(chr(10), 0, found[-is_swept].start()) + 1}" if found else ""


def _decode(path: pathlib.Path) -> str:
    """Return the file's text with Unix line endings, from UTF-8, UTF-16 or UTF-32."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read the scenario file {path}: {error.strerror}.") from None
    if len(data) > _MAX_BYTES:
        raise ValueError(
            f"{path} is too large for a scenario file. For channels, use channel_file."
        )
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}, line {line}: the text is not {encoding.upper()}. Save the file as UTF-8."
        ) from None
    return re.sub("\r\n?", "\n", text.lstrip("\ufeff"))
