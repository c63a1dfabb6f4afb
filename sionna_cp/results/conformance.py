"""The results of 3GPP's PMI reporting tests, and their stored tables."""

import csv
import dataclasses
import pathlib
import textwrap

from sionna_cp.results.display.summary import number, text_table
from sionna_cp.results.statistics.rows import Row
from sionna_cp.results.storage import folders
from sionna_cp.scenarios.pmi_tests import SHARE

_LIMITS = (
    "Gamma is the throughput with the reported PMI divided by that with a random Type-I PMI, at "
    f"the SNR where the former is {SHARE:.0%} of the maximum. The intervals have 95% confidence. A "
    "verdict is marginal if the threshold lies inside the interval, and more slots may change it.",
    "This is no certification. Unconfirmed by the standard's text: the entries of the steering "
    "matrices, the scale of two clusters and which of them turns faster, the Kronecker product of "
    "the panel's two sides, and the formulas of the correlation matrices.",
    "The link differs from the test's: it has its own pilots and CSI-RS, every slot is a full "
    "one, a report's age is uniform over its period, each block starts on an independent channel, "
    "and a comparison of the bits replaces the CRC.",
)
_CONTROL = (
    "Control: plain Type-I in the tests of Type-II and eType-II, which 3GPP meant it to fail. "
    "Where it passes, a pass does not show Type-II quality. These rows are not counted above."
)
_COLUMNS = (
    "test", "rx", "scheme", "feedback_bits", "snr_db", "gamma", "gamma_low", "gamma_high", "slots",
    "threshold", "passed", "seed",
)  # fmt: skip


@dataclasses.dataclass
class ConformanceResult:
    """The verdicts of 3GPP's PMI reporting tests, as :func:`run_conformance` returns them.

    Each test of TS 38.101-4 measures the ratio gamma. This is the throughput with the reported
    precoding matrix indicator (PMI) divided by that with a random Type-I PMI, at the
    signal-to-noise ratio (SNR) where the former is 90% of the maximum. A test passes if gamma
    reaches its threshold. This is a simulation, and not a certification. You do not need to
    construct this class yourself.

    Attributes
    ----------
    rows : `list` of `dict`
        One row for each test, number of receive antennas and scheme, as in ``conformance.csv``.
        Each has ``test``, ``rx``, ``scheme``, ``feedback_bits``, ``snr_db``, ``gamma`` with its
        95% confidence interval from ``gamma_low`` to ``gamma_high``, ``slots``, ``threshold``,
        ``passed`` and ``seed``. ``gamma`` is `None`, and the test fails, if the throughput never
        reaches 90% or there are too few slots.
    controls : `list` of `dict`
        The same rows for plain Type-I in the tests of Type-II and enhanced Type-II, as in
        ``controls.csv``. 3GPP meant Type-I to fail these, so they do not count towards ``passed``.

    Examples
    --------
    All the tests together take over ten minutes.

    >>> import sionna_cp as cp
    >>> result = cp.run_conformance()  # doctest: +SKIP
    >>> len(result.rows), result.passed  # doctest: +SKIP
    (12, True)
    >>> print(result.summary())  # doctest: +SKIP
    """

    rows: list[Row]
    controls: list[Row] = dataclasses.field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether gamma reaches its threshold in all of ``rows``."""
        return all(row["passed"] for row in self.rows)

    def summary(self) -> str:
        """Return the text that the command line prints.

        Returns
        -------
        summary : `str`
            The table of verdicts, the table of any controls, and the limitations of the tests.
        """
        count = f"{sum(row['passed'] for row in self.rows)} of {len(self.rows)} pass."
        controls = [textwrap.fill(_CONTROL, 100), _table(self.controls)] if self.controls else []
        notes = (textwrap.fill(text, 100) for text in _LIMITS)
        return "\n\n".join([_table(self.rows), count, *controls, *notes])


def read_rows(path: pathlib.Path) -> list[Row]:
    """Return the rows of a stored table, with text values. Releases up to 0.3.0 stored no seed."""
    if not path.exists():
        return []
    with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        rows: list[Row] = [{"seed": ""} | row for row in csv.DictReader(file)]
    if any(set(row) != set(_COLUMNS) or not f"0{row['slots']}".isdigit() for row in rows):
        raise folders.occupied(path.parent, f"a {path.name} that was edited or is damaged")
    return [{name: row[name] for name in _COLUMNS} for row in rows]


def merged(stored: list[Row], rows: list[Row]) -> list[Row]:
    """Return the `stored` rows that the new `rows` neither repeat nor extend, and then `rows`."""

    def supersedes(row: Row, old: Row) -> bool:
        same = {name for name in _COLUMNS if folders.cell(row[name]) == old[name]}
        is_longer = int(old["slots"] or 0) < (row["slots"] or 0)
        is_extended = is_longer and same >= {"test", "rx", "scheme", "seed"}
        return is_extended or same | {"seed"} == set(_COLUMNS)

    return [old for old in stored if not any(supersedes(row, old) for row in rows)] + rows


def _table(rows: list[Row]) -> str:
    header = ["test", "scheme", "rx", "bits", "SNR (dB)", "gamma", "threshold", "verdict"]
    lines = [
        [
            *(str(row[name]) for name in ("test", "scheme", "rx")),
            number(row["feedback_bits"], "d"),
            number(row["snr_db"], ".1f"),
            _gamma(row),
            number(row["threshold"], ".1f"),
            _verdict(row),
        ]
        for row in rows
    ]
    return text_table(header, lines, left=2)


def _gamma(row: Row) -> str:
    ends = row["gamma_low"], row["gamma_high"]
    return number(row["gamma"]) + ("" if None in ends else " ({:.2f} to {:.2f})".format(*ends))


def _verdict(row: Row) -> str:
    if row["gamma"] is None:
        return f"FAIL, never reaches {SHARE:.0%}" if row["snr_db"] is None else "too few slots"
    is_significant = (
        row["gamma_low"] and not row["gamma_low"] < row["threshold"] < row["gamma_high"]
    )
    return ("pass" if row["passed"] else "FAIL") + ("" if is_significant else ", marginal")
