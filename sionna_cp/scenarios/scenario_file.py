"""Reads scenarios from TOML files."""

import codecs
import os
import pathlib
import re
import tomllib
from typing import Any

from sionna_cp.checks import suggest
from sionna_cp.options import squeeze
from sionna_cp.scenarios.scenario import FILE_OPTIONS, OPTIONS, OWN_OPTIONS, Scenario
from sionna_cp.schemes.scheme import relative_to

_MAX_BYTES = 1 << 20
_KEYS = {squeeze(name): name for name in OPTIONS} | {"scheme": "schemes"}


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
    path = pathlib.Path(path)
    text = _decode(path)
    if not text.strip():
        raise ValueError(f"The scenario file {path} is empty. For the defaults, give no file.")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(number[1]) - 1 if number else -1 :][:1]
        raise ValueError(f"{path} is not valid TOML: {error}, in {''.join(line)!r}.") from None

    values: dict[str, Any] = {}
    for key, value in table.items():
        try:
            name = _option_named(key, value)
            if name in values:
                raise ValueError(f"{name} is set twice.")
            values[name] = OPTIONS[name].clean(name, value)
            if name == "schemes" and name not in overrides:
                values[name] = [relative_to(path.parent, scheme) for scheme in values[name]]
        except ValueError as error:
            raise ValueError(f"{path}{_line_of(key, text)}: {error}") from None
    for name in ("channel_file", "out"):
        if name in values:
            listed = values[name] if isinstance(values[name], tuple) else [values[name]]
            found = [str(path.parent / os.path.expanduser(each)) for each in listed]
            values[name] = found if len(found) > 1 else found[0]

    # Naming one source of channels overrides the other.
    if overrides.get("channel"):
        values |= dict.fromkeys(("channel_file", *FILE_OPTIONS, *OWN_OPTIONS))
    if overrides.get("channel_file"):
        values.pop("channel", None)
    if overrides.get("channel_axes") or overrides.get("channel_layout"):
        values |= dict.fromkeys(("channel_axes", "channel_layout"))
    return Scenario(**{**values, **overrides})


def _option_named(key: str, value: Any) -> str:
    if isinstance(value, dict):
        raise ValueError(f"[{key}] is a table, but a scenario has only keys at the top level.")
    if squeeze(key) not in _KEYS:
        raise ValueError(f"unknown key {key!r}.{suggest(key.lower(), OPTIONS)}")
    return _KEYS[squeeze(key)]


def _line_of(key: str, text: str) -> str:
    found = re.search(rf"""^[ \t\["']*{re.escape(key)}["' \t]*[=.\]]""", text, re.MULTILINE)
    return f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""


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
