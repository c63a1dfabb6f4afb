"""The figures of one run or of several: which rows, which axes and which title."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sionna_cp.checks import check_choice
from sionna_cp.results.display import drawing
from sionna_cp.results.display.curves import BITS, draw_curves
from sionna_cp.results.display.labels import FIGURES, setting_text, value_text
from sionna_cp.results.display.summary import description_parts
from sionna_cp.results.record import Record
from sionna_cp.results.statistics import cautions
from sionna_cp.results.statistics.rows import Row, rows_with_settings
from sionna_cp.scenarios.scenario import OPTIONS

# A narrower figure, in inches, has no room for a description of the scenario. Its caption has.
_NARROWEST_WITH_TITLE = 4


class Chart:
    """The rows of some runs, ready to be drawn. Each run has a value for each swept option."""

    def __init__(self, runs: Sequence[Record], settings: Sequence[Mapping[str, Any]]) -> None:
        self._runs, self._rows = runs, list[Row]()
        for run, setting in zip(runs, settings, strict=True):
            names = _names_of(run)
            rows = rows_with_settings(run, setting)
            self._rows += [row | names[row["scheme"]] for row in rows if row["slots"]]
        self._columns = list(dict.fromkeys(name for row in self._rows for name in row))
        self._rows = [dict.fromkeys(self._columns) | row for row in self._rows]
        # The schemes are told apart anyway, and so are the SNRs.
        self._swept = [name for name in settings[0] if name not in ("schemes", "snr_db")]

    def figure(
        self, y: str, x: str | None, axes: Axes | None, only: Mapping[str, Any] | None
    ) -> Figure:
        """Draw the column `y` against `x`, into a new figure or into the user's `axes`."""
        rows = self._selected(only or {})
        numbers = [name for name in self._columns if any(_is_number(r[name]) for r in rows)]
        x = x or self._usual_axis(rows)
        if y in ("ber", "bler", "throughput_mbps") and "bler" not in self._columns:
            raise ValueError(f"{y} needs a compare study, as a gain study sends no data.")
        check_choice("y", y, [name for name in numbers if name not in self._swept])
        check_choice("x", x, dict.fromkeys([*self._swept, *BITS, *numbers]))
        may_be_unset = x in BITS or x in self._swept
        rows = [row for row in rows if row[y] is not None and (may_be_unset or row[x] is not None)]
        varied = [*self._swept, "snr_db"]
        if axes is None:
            figure, (axes,) = drawing.new_figure()
            drawing.finish(axes, self._title(rows, y, x), draw_curves(axes, rows, y, x, varied))
            return figure
        # The legend keeps its entries, or else starts from the labels of the user's own curves.
        handles: Sequence[Any]
        if legend := axes.get_legend():
            handles, labels = legend.legend_handles, [x.get_text() for x in legend.get_texts()]
        else:
            handles, labels = axes.get_legend_handles_labels()
        ours = draw_curves(axes, rows, y, x, varied)
        drawing.add_legend(axes, [*handles, *ours], [*labels, *(x.get_label() for x in ours)])
        return cast(Figure, axes.figure.figure)  # The axes may be in a subfigure.

    def figures(
        self, y: str | None, x: str | None, only: Mapping[str, Any] | None
    ) -> dict[str, Figure]:
        """Return the usual figures by name, or those with the given `y` or `x`."""
        figures = {}
        for measure in [y] if y else self._usual_measures():
            name = FIGURES.get(measure, measure) + (f"-vs-{x}" if x else "")
            snrs = sorted({row["snr_db"] for row in self._selected(only or {})} - {None})
            if x or len(snrs) < 2 or self._swept or "bler" in self._columns:
                figures[name] = self.figure(measure, x, None, only)
            else:  # A gain study has the feedback bits at its highest SNR, and the SNR too.
                figures[name] = self.figure(
                    measure, None, None, {**(only or {}), "snr_db": snrs[-1]}
                )
                figures[f"{name}-snr"] = self.figure(measure, "snr_db", None, only)
        return figures

    def _selected(self, only: Mapping[str, Any]) -> list[Row]:
        if not self._rows:
            raise ValueError("There is nothing to draw, as nothing has been simulated yet.")
        rows = self._rows
        for name, wanted in only.items():
            check_choice("each column of only", name, [*self._swept, "snr_db", "scheme"])
            option = OPTIONS.get(name)
            if option and wanted is not None:
                wanted = option.clean(name, wanted)
                wanted = wanted[0] if isinstance(wanted, tuple) else wanted
            if not any(row[name] == wanted for row in rows):
                found = ", ".join(dict.fromkeys(value_text(name, row[name]) for row in rows))
                raise ValueError(f"No row has {name} = {wanted}. The results have {found}.")
            rows = [row for row in rows if row[name] == wanted]
        return rows

    def _usual_measures(self) -> list[str]:
        def varies(name: str, values: set[Any]) -> bool:
            return name in self._columns and bool({row[name] for row in self._rows} - values)

        if "bler" not in self._columns:
            rates = ["sum_rate"] * ("mean_served" in self._columns)
            return [*rates, "gain_db", *["sgcs"] * bool(self._swept)] if self._rows else []
        scenarios = [run.scenario for run in self._runs]
        is_fixed = not any(scenario.link_adaptation for scenario in scenarios)
        fixed = {
            "mean_served": all(scenario.pairing != "greedy" for scenario in scenarios),
            **dict.fromkeys(("mean_streams", "mean_layers"), is_fixed),
            "worst_throughput_mbps": not any(x.harq > 1 and x.pairing == "all" for x in scenarios),
        }
        return [name for name in FIGURES if varies(name, {None}) and not fixed.get(name)]

    def _usual_axis(self, rows: Sequence[Row]) -> str:
        """Return the SNR if it varies, or else the first swept option, or else the bits."""
        for name in ("snr_db", *self._swept):
            if len({row[name] for row in rows}) > 1 and name != "folder":
                return name
        adapts = self._runs[0].scenario.link_adaptation
        return "snr_db" if "bler" in self._columns and not adapts else "mean_feedback_bits"

    def _title(self, rows: Sequence[Row], y: str, x: str) -> str:
        """Return the user's title, or else what all runs have in common."""
        first = self._runs[0].scenario
        if first.title or matplotlib.rcParams["figure.figsize"][0] < _NARROWEST_WITH_TITLE:
            return first.title or ""
        each = [description_parts(run.scenario) for run in self._runs]
        parts = [part for part in each[0] if all(part in others for others in each)]
        if y == "gain_db" and "bler" not in self._columns and first.streams != 1:
            parts.append("interference between streams ignored")
        for name in (name for name in (*self._swept, "snr_db") if name != x):
            if len({row[name] for row in rows}) == 1 and rows[0][name] is not None:
                parts.append(setting_text(name, rows[0][name]))
        return ", ".join(parts)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _names_of(run: Record) -> dict[str, Row]:
    """Map each scheme to its `label`, and to its `line` in a plot against feedback bits."""
    names, inexact = {}, cautions.inexact(run)
    for scheme in run.schemes:
        label, line = map(scheme.label_without, (scheme.traits.unlabelled, scheme.traits.sizes))
        if scheme.text in inexact:
            label = line = f"{label}, not exact: {cautions.percent(inexact[scheme.text])} certified"
        names[scheme.text] = {"label": label, "line": line}
    return names
