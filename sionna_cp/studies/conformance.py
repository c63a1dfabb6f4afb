"""Runs 3GPP's tests of precoding matrix indicator (PMI) reporting.

Each SNR of each link is a separate call of `run`, so an interrupted test resumes like any run.
"""

import contextlib
import functools
import itertools
import pathlib
import tempfile
from collections.abc import Callable, Sequence

from sionna_cp.checks import check_choice, check_int
from sionna_cp.codebooks.base import Codebook
from sionna_cp.options import Option
from sionna_cp.results import trace
from sionna_cp.results.conformance import ConformanceResult, merged, read_rows
from sionna_cp.results.counts import Counts
from sionna_cp.results.statistics import differences
from sionna_cp.results.statistics.rows import Row
from sionna_cp.results.storage import folders
from sionna_cp.results.stored import Path
from sionna_cp.scenarios.pmi_tests import DEFAULT_SLOTS, RECEIVERS, SHARE, TESTS
from sionna_cp.scenarios.resolving import resolve
from sionna_cp.scenarios.scenario import OPTIONS, Scenario
from sionna_cp.studies.progress import Progress
from sionna_cp.studies.run import run

TABLE, CONTROLS = "conformance.csv", "controls.csv"
_STEP_DB, _FIRST_DB, _HIGHEST_DB = 2, 8, 40
_COARSE_SLOTS = 24

_Measure = Callable[[Scenario, int, int], Counts]


def run_conformance(
    schemes: Sequence[str | Codebook] | None = None,
    tests: Sequence[int] | None = None,
    rx: Sequence[int] | None = None,
    *,
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    out: Path | None = None,
    progress: Progress | None = None,
) -> ConformanceResult:
    """Run 3GPP's tests of precoding matrix indicator (PMI) reporting on the simulated link.

    These are the six frequency-division duplex tests of TS 38.101-4, clause 6.3. Each finds the SNR
    at which a link that follows the reported PMI reaches 90% of its maximum throughput, and there
    measures ``gamma = throughput with the reported PMI / throughput with a random Type-I PMI``.
    A test passes if gamma reaches the standard's threshold.

    All twelve cases take about 11 minutes on 2 cores. A pass is not a certification, because the
    link departs from the standard in ways that the summary lists.

    Parameters
    ----------
    schemes : `None` (default) | list of `str` or :class:`Codebook`
        The schemes to test, such as ``["sum"]``. `None` uses each test's own codebook.
    tests : `None` (default) | list of `int`
        The tests to run, from 1 to 6. `None` runs all. Tests 1 to 4 use Type-I on 4, 8, 16 and 32
        ports. Test 5 uses Type-II and test 6 enhanced Type-II, both on 16 ports.
    rx : `None` (default) | list of `int`
        The numbers of receive antennas, each 2 or 4. `None` runs both.
    slots : `int`, (default 384)
        The number of transport blocks at each SNR, at least 24.
    seed : `int`, (default 0)
        The seed of all random numbers.
    out : `None` (default) | `str` | path
        The folder for the results. A run that is stored there is resumed, and the tables
        ``conformance.csv`` and ``controls.csv`` keep the rows of other runs. `None` keeps no files.
    progress : `None` (default) | :class:`Progress`
        Receives progress updates and warnings. `None` shows only the warnings.

    Returns
    -------
    result : :class:`ConformanceResult`
        One row for each test, number of receive antennas and scheme, with gamma, its 95%
        confidence interval and the verdict.

    Examples
    --------
    >>> result = run_conformance(tests=[1], rx=[2])  # doctest: +SKIP
    >>> result.passed  # doctest: +SKIP
    True
    """
    slots, progress = check_int("slots", slots, _COARSE_SLOTS), progress or Progress()
    others = OPTIONS["schemes"].clean("schemes", schemes) if schemes else ()
    # Resolve every case first, so that a bad argument is refused before anything is simulated.
    cases = [
        (table, number, resolve(TESTS[number].following(antennas, scheme).replace(seed=seed)))
        for number, antennas in itertools.product(
            _chosen("tests", tests, tuple(TESTS)), _chosen("rx", rx, RECEIVERS)
        )
        for table, scheme in [
            *((TABLE, scheme) for scheme in others or [TESTS[number].scheme]),
            (CONTROLS, TESTS[number].control),
        ]
        if scheme is not None
    ]
    rows: dict[str, list[Row]] = {TABLE: [], CONTROLS: []}
    quiet = _OnlyWarnings(progress)
    with contextlib.ExitStack() as stack:
        folder = pathlib.Path(out or stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(folders.claim(folder))
        earlier = {table: read_rows(folder / table) for table in rows}
        for i, (table, number, setup) in enumerate(cases):
            progress.update(i / len(cases), "Testing")
            test, (scheme,), antennas = TESTS[number], setup.schemes, setup.stages.channel.rx
            measure = functools.partial(_measure, folder / f"test-{number}-{antennas}rx", quiet)
            found = _gamma(
                measure,
                setup.scenario,
                test.random(antennas).replace(seed=seed),
                slots,
            )
            row = {"test": number, "rx": antennas, "scheme": scheme.text}
            row |= {"feedback_bits": setup.feedback_bits(scheme), **found}
            threshold = test.thresholds[antennas]
            row |= {"threshold": threshold, "passed": (found["gamma"] or 0) >= threshold}
            rows[table].append(row | {"seed": seed})
        for table, new in rows.items():
            folders.write_table(folder, merged(earlier[table], new), table)
    return ConformanceResult(rows[TABLE], rows[CONTROLS])


def _chosen(name: str, given: Sequence[int] | None, choices: tuple[int, ...]) -> list[int]:
    values = choices if given is None else Option(int, "", many=True).clean(name, given)
    return [check_choice(name, value, choices) for value in dict.fromkeys(values)]


class _OnlyWarnings(Progress):
    def __init__(self, progress: Progress) -> None:
        self.warn = functools.cache(progress.warn)  # type: ignore[method-assign]


def _measure(
    folder: pathlib.Path, progress: Progress, scenario: Scenario, snr_db: int, slots: int
) -> Counts:
    name = f"{'random' if scenario.feedback_ber else 'reported'}-{{id}}-{snr_db}dB"
    result = run(scenario.replace(snr_db=[snr_db], slots=slots), folder / name, progress=progress)
    return result.points[0]


def _gamma(measure: _Measure, following: Scenario, random: Scenario, slots: int) -> Row:
    """Return the SNR at which `following` reaches `SHARE` of its peak throughput, and gamma there.

    The SNR is bracketed in steps of 2 dB, first on a few slots and then on all, and is then
    interpolated. The row holds only None if even the highest SNR falls short.
    """

    def relative_throughput(snr_db: int, count: int) -> float:
        point = measure(following, snr_db, count)
        # A resumed run has more slots than the coarse search asked for. Use only the first ones, so
        # that the search takes the same steps as before.
        runs = slice(count if count < slots else None)
        errors, used = (
            trace.column(str(point.trace), point.slots, name)[runs].sum()
            for name in ("block_errors", "transmissions")
        )
        return float(((runs.stop or point.slots) - errors) / used)

    row = dict.fromkeys(["snr_db", "gamma", "gamma_low", "gamma_high", "slots"])
    low = _FIRST_DB
    for count in (_COARSE_SLOTS, slots):
        while relative_throughput(low, count) >= SHARE:
            low -= _STEP_DB
        while relative_throughput(low + _STEP_DB, count) < SHARE:
            if (low := low + _STEP_DB) >= _HIGHEST_DB:
                return row
    ends = low, low + _STEP_DB
    followed, at_random = ([measure(x, snr, slots) for snr in ends] for x in (following, random))
    fraction = differences.place_of_share(
        [relative_throughput(snr, slots) for snr in ends], SHARE, slots
    )
    row["snr_db"] = low + _STEP_DB * float(fraction)
    if found := differences.gamma_db(followed, at_random, SHARE, following.harq):
        gammas = (None if x is None else 10 ** (x / 10) for x in found[:3])
        row |= dict(zip(["gamma", "gamma_low", "gamma_high"], gammas, strict=True))
        row["slots"] = found.slots
    return row
