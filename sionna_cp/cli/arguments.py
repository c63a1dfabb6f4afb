"""The commands and their flags."""

import argparse
import functools
import itertools
import os
import sys
from typing import Any, NoReturn

from sionna_cp.checks import suggest
from sionna_cp.scenarios.pmi_tests import DEFAULT_SLOTS
from sionna_cp.scenarios.scenario import DEFAULTS, OPTIONS
from sionna_cp.scenarios.sweeps import option_named, swept_values
from sionna_cp.version import __version__

_STUDIES = {
    "compare": "Simulate the BER, BLER, throughput and beamforming gain against the SNR.",
    "gain": "Measure the beamforming gain against the feedback bits, without decoding.",
}
_HOLD_COMMAS = ("channel_axes", "channel_variable", "port_order")
_METAVARS = {int: "N", float: "X", str: "TEXT"}
_OWN_METAVARS = {"channel_file": "FILE", "out": "DIR", "scheduler": "ADDRESS", "channel": "NAME"}


class _Store(argparse.Action):
    """Stores a flag's last value, and records all its values so that a repeat can be warned of."""

    def __call__(self, parser: Any, namespace: Any, value: Any, spelt: str | None = None) -> None:
        vars(namespace).setdefault("typed", []).append(
            ([*self.option_strings, self.dest][0], value)
        )
        setattr(namespace, self.dest, value)


class _Switch(_Store, argparse.BooleanOptionalAction):
    def __call__(self, parser: Any, namespace: Any, value: Any, spelt: str | None = None) -> None:
        super().__call__(parser, namespace, spelt == self.option_strings[0])


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        # An abbreviation that works today would break when a later flag shares it.
        super().__init__(allow_abbrev=False, add_help=False, **kwargs)
        self.add_argument("-h", "--help", action="help", help="Show this help and exit.")
        self.register("action", None, _Store)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def parse(arguments: list[str] | None) -> dict[str, Any]:
    """Return the command, the flags that were given, and any `warnings` about repeated flags.

    The values of a scenario's options are checked later, by `Scenario`.
    """
    parser = _Parser(
        prog="sionna-cp",
        description="Simulate limited-feedback precoding with character-polynomial (CP) codebooks "
        "and those of 5G.",
    )
    parser.add_argument(
        "--version",
        action="version",
        version=f"sionna-cp {__version__}",
        help="Show the version and exit.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, purpose: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=purpose, description=purpose)
        command.add_argument(
            "--format",
            default="png",
            type=str.lower,
            choices=("png", "pdf", "svg"),
            help="Write the plots in this file format. Default: png.",
        )
        command.add_argument(
            "--style",
            type=str.lower,
            choices=("paper",),
            help="Draw the plots for one column of an IEEE paper, which is 3.5 inches wide.",
        )
        return command

    for name, purpose in _STUDIES.items():
        study = add_command(name, purpose)
        study.add_argument(
            "file",
            nargs="?",
            metavar="SCENARIO.toml",
            help="Read the options from this scenario file. Flags override it.",
        )
        study.add_argument(
            "--sweep",
            action="append",
            default=[],
            metavar="OPTION=A,B,C",
            help="Repeat the study for each of these values of an option. If the flag is repeated, "
            "every combination is run.",
        )
        _add_scenario_flags(study)
    paper = add_command("paper", "Reproduce the paper's figures and table.")
    paper.add_argument(
        "--draws",
        "--slots",
        type=int,
        default=5000,
        metavar="N",
        help="Average each point over this many channel realisations. Default: 5000.",
    )
    paper.add_argument(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="Draw the channels with this seed. Default: 0.",
    )
    paper.add_argument(
        "--out",
        metavar="DIR",
        help="Write the results to this folder, or resume the run that it holds. "
        "Default: results/paper-DRAWS-SEED.",
    )
    purpose = "Run 3GPP's six PMI reporting tests for FDD. This is not a certification."
    _add_conformance_flags(commands.add_parser("conformance", help=purpose, description=purpose))
    plot = add_command("plot", "Print the summary of stored results, and draw their plots again.")
    plot.add_argument(
        "folders",
        action="store",
        nargs="+",
        metavar="DIR",
        help="Read results.json from this folder. Several folders are drawn together.",
    )
    plot.add_argument(
        "--y", metavar="COLUMN", help="Draw this column of results.csv, such as sgcs or bler."
    )
    plot.add_argument(
        "--x",
        metavar="COLUMN",
        help="Draw against this column, such as snr_db, mean_feedback_bits or a swept option.",
    )
    plot.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="Draw only the rows with this snr_db, scheme or swept value. It may be repeated.",
    )
    plot.add_argument(
        "--out",
        metavar="DIR",
        help="Write the plots to this folder. Default: the folder of the results, or for several "
        "results/combined.",
    )
    plot.add_argument(
        "--title", metavar="TEXT", help="Give the plots this title in place of the stored one."
    )

    _refuse_several_values(sys.argv[1:] if arguments is None else arguments)
    parsed, unknown = parser.parse_known_args(arguments)
    if unknown:
        flags = [flag(name) for name in OPTIONS] if parsed.command in _STUDIES else []
        hint = suggest(unknown[0], flags) if unknown[0].startswith("--") else ""
        raise ValueError(f"{parsed.command} does not take {unknown[0]}.{hint}")
    given = vars(parsed)
    if "sweep" in given:
        given["sweep"] = _swept(given)
    if "only" in given:
        given["only"] = dict(_assignment("--only", text, "snr_db=10") for text in given["only"])
    return {"warnings": _about_repeats(given.pop("typed", [])), **given}


def _assignment(name: str, text: str, example: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    if not key.strip() or not value.strip():
        raise ValueError(f"{name} must be given as in {name} {example}, got {text!r}.")
    return key.strip().lstrip("-").replace("-", "_").lower(), value.strip()


def _swept(given: dict[str, Any]) -> dict[str, list[Any]]:
    """Return the values of each option that `--sweep` names."""
    over: dict[str, list[Any]] = {}
    for text in given["sweep"]:
        key, values = _assignment("--sweep", text, "speed_kmh=3,30")
        try:
            name = option_named(key)
        except ValueError as error:
            raise ValueError(f"--sweep has an {error}") from None
        if OPTIONS[name].many or name in _HOLD_COMMAS:
            raise ValueError(
                f"{name} is itself a list, so --sweep cannot take it. Give its values with "
                f"{flag(name)}, or sweep it in the [sweep] table of a scenario file."
            )
        if name in given:
            raise ValueError(f"{name} is given both by {flag(name)} and by --sweep. Drop one.")
        over[name] = swept_values(name, [*over.get(name, []), *map(str.strip, values.split(","))])
    return over


def _refuse_several_values(words: list[str]) -> None:
    """Point to `--sweep` where an option of a single value is given several, as in `--rx 2 4`."""
    names = {flag(name): name for name, x in OPTIONS.items() if not x.many and x.values != "text"}
    for i, word in enumerate(words if words and words[0] in _STUDIES else ()):
        typed, _, attached = word.partition("=")
        if (name := names.get(typed)) is None:
            continue
        following = (x for each in [attached, *words[i + 1 :]] for x in each.split(",") if x)
        values = list(itertools.takewhile(functools.partial(_is_value, name), following))
        if len(values) > 1:
            raise ValueError(
                f"{typed} takes a single value, got {' and '.join(values)}. To run each of them, "
                f"use --sweep {name}={','.join(values)}."
            )


def _is_value(name: str, word: str) -> bool:
    try:
        OPTIONS[name].clean(name, word)
    except ValueError:
        return False
    return not os.path.isfile(word)


def _add_conformance_flags(parser: argparse.ArgumentParser) -> None:
    numbers: dict[str, Any] = {"type": int, "metavar": "N", "default": argparse.SUPPRESS}
    several: dict[str, Any] = {**numbers, "action": "extend", "nargs": "+"}
    parser.add_argument(
        "--scheme",
        dest="schemes",
        action="append",
        metavar="TEXT",
        help="Test this scheme in place of each test's own codebook. The flag may be repeated.",
    )
    parser.add_argument(
        "--test",
        dest="tests",
        help="Run only these tests, numbered 1 to 6. Default: all.",
        **several,
    )
    parser.add_argument("--rx", help="Test with 2 or 4 receive antennas. Default: both.", **several)
    parser.add_argument(
        "--slots",
        help=f"Send this many transport blocks at each SNR. Default: {DEFAULT_SLOTS}.",
        **numbers,
    )
    parser.add_argument(
        "--seed", help="Draw all random numbers with this seed. Default: 0.", **numbers
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        help="Write the results to this folder, or resume the run that it holds. "
        "Default: results/conformance.",
    )


def _about_repeats(typed: list[tuple[str, Any]]) -> list[str]:
    last = dict(typed)
    return [
        f"{name} was given more than once: {last[name]} is used, and {value} is dropped."
        for name, value in dict.fromkeys(typed)
        if value != last[name]
    ]


def flag(name: str) -> str:
    """Return the flag of a scenario option."""
    return "--scheme" if name == "schemes" else "--" + name.replace("_", "-")


def _add_scenario_flags(parser: argparse.ArgumentParser) -> None:
    group: Any = parser
    for name, option in OPTIONS.items():
        if name == "study":
            continue
        group = parser.add_argument_group(option.section) if option.section else group
        text = option.help.replace("%", "%%")
        if option.choices:
            text += f" Values: {option.values}."
        if option.kind is not bool:
            text += f" Default: {option.default_text(DEFAULTS[name])}."
        how: dict[str, Any] = {"metavar": _OWN_METAVARS.get(name, _METAVARS.get(option.kind))}
        if option.kind is bool:
            how = {"action": _Switch}
        elif option.many and option.kind is str:
            how["action"] = "append"
        elif option.many:
            how |= {"action": "extend", "nargs": "+"}
        group.add_argument(flag(name), dest=name, default=argparse.SUPPRESS, help=text, **how)
