"""The commands and their flags."""

import argparse
from typing import Any, NoReturn

from sionna_cp.checks import suggest
from sionna_cp.scenarios.pmi_tests import DEFAULT_SLOTS
from sionna_cp.scenarios.scenario import DEFAULTS, OPTIONS
from sionna_cp.version import __version__

_STUDIES = {
    "compare": "Simulate the BER, BLER, throughput and beamforming gain against the SNR.",
    "gain": "Measure the beamforming gain against the feedback bits, without decoding.",
}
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
        return command

    for name, purpose in _STUDIES.items():
        study = add_command(name, purpose)
        study.add_argument(
            "file",
            nargs="?",
            metavar="SCENARIO.toml",
            help="Read the options from this scenario file. Flags override it.",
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
    plot.add_argument("folder", metavar="DIR", help="Read results.json from this folder.")
    plot.add_argument(
        "--out",
        metavar="DIR",
        help="Write the plots to this folder. Default: the folder of the results.",
    )
    plot.add_argument(
        "--title", metavar="TEXT", help="Give the plots this title in place of the stored one."
    )

    parsed, unknown = parser.parse_known_args(arguments)
    if unknown:
        flags = [flag(name) for name in OPTIONS] if parsed.command in _STUDIES else []
        hint = suggest(unknown[0], flags) if unknown[0].startswith("--") else ""
        raise ValueError(f"{parsed.command} does not take {unknown[0]}.{hint}")
    given = vars(parsed)
    return {"warnings": _about_repeats(given.pop("typed", [])), **given}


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
