"""Writes options.md from the fields of `Scenario`. Run it after changing an option."""

import pathlib

from sionna_cp.scenarios.scenario import DEFAULTS, OPTIONS

INTRODUCTION = """# Options

Each option is a keyword of `Scenario`, a key of a [scenario file](scenarios.md#scenario-files), and
a flag of the command line, where `feedback_delay` is `--feedback-delay` and `schemes` is a repeated
`--scheme`. The command sets `study`. [The link](link.md) explains what the options act on, and the
[glossary](primer.md#glossary) spells out the abbreviations.
"""
HEADER = "| Option | Meaning | Values | Default |\n|---|---|---|---|"


def page():
    lines = [INTRODUCTION, HEADER]
    for name, option in OPTIONS.items():
        if option.section:
            lines += [f"\n## {option.section}\n", HEADER]
        default = option.default_text(DEFAULTS[name])
        lines.append(f"| `{name}` | {option.help} | {option.values} | {default} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    pathlib.Path(__file__).with_name("options.md").write_text(page())
