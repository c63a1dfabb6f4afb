"""The verdicts of 3GPP's PMI tests."""

import dataclasses
import textwrap

from sionna_cp.results.display.summary import number, text_table
from sionna_cp.results.statistics.rows import Row
from sionna_cp.scenarios.pmi_tests import SHARE

_LIMITS = (
    f"Gamma is the throughput with the reported PMI, at the SNR where that is {SHARE:.0%} of the "
    "most, over the throughput with a random Type-I PMI. Intervals are 95%. A marginal verdict has "
    "the threshold inside its interval; more slots may turn it.",
    "This is no certification. Unconfirmed by the standard's text: the entries of the steering "
    "matrices, the scale of two clusters and which of them turns faster, the Kronecker product of "
    "the panel's two sides, and the formulas of the correlation matrices.",
    "The link departs from the test's: it has its own pilots and sounding, every slot is a full "
    "one, a report's age is uniform over its period, each block starts on an independent channel, "
    "and a check of the bits stands for the CRC.",
)


@dataclasses.dataclass
class ConformanceResult:
    """What `run_conformance` measured."""

    #: One for each test, number of receive antennas and scheme, as in conformance.csv.
    rows: list[Row]

    @property
    def passed(self) -> bool:
        """Whether every gamma reaches its threshold."""
        return all(row["passed"] for row in self.rows)

    def summary(self) -> str:
        """Return the table that the command line prints, and its limits."""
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
            for row in self.rows
        ]
        count = f"{sum(row['passed'] for row in self.rows)} of {len(self.rows)} pass."
        notes = (textwrap.fill(text, 100) for text in _LIMITS)
        return "\n\n".join([text_table(header, lines, left=2), count, *notes])


def _gamma(row: Row) -> str:
    ends = row["gamma_low"], row["gamma_high"]
    return number(row["gamma"]) + ("" if None in ends else " ({:.2f} to {:.2f})".format(*ends))


def _verdict(row: Row) -> str:
    if row["gamma"] is None:
        return f"FAIL, never reaches {SHARE:.0%}" if row["snr_db"] is None else "too few slots"
    is_sure = row["gamma_low"] and not row["gamma_low"] < row["threshold"] < row["gamma_high"]
    return ("pass" if row["passed"] else "FAIL") + ("" if is_sure else ", marginal")
