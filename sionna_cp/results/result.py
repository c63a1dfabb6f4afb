"""The result of a study: its raw counts, and the statistics, tables and plots of them."""

import dataclasses
import pathlib
from typing import Any, TypeAlias

from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.codec import FeedbackCodec
from sionna_cp.results import corrections
from sionna_cp.results.display.summary import summarise
from sionna_cp.results.record import Record
from sionna_cp.results.statistics import cautions, intervals, verdict
from sionna_cp.results.statistics.rows import Row, rows_of
from sionna_cp.results.storage import folders, formats, resuming
from sionna_cp.results.stored import StudyResult
from sionna_cp.scenarios.setup import Setup
from sionna_cp.schemes.scheme import Scheme

GivenScheme: TypeAlias = str | Codebook | FeedbackCodec | Scheme


class Result(Record, StudyResult):
    """The result of a study, as :func:`run` and :func:`load_result` return it.

    It holds raw counts for each *point*, which is one scheme at one signal-to-noise ratio (SNR).
    From these, :meth:`rows` derives the gains, error rates and throughputs with their 95%
    confidence intervals, and :meth:`differences` compares each scheme with the baseline.
    :meth:`summary` gives the main figures as text, :meth:`figure` and :meth:`plot` draw them, and
    :meth:`save` stores the result. You do not need to construct this class yourself.

    Attributes
    ----------
    scenario : :class:`Scenario`
        The scenario, with the options that were left open filled in.
    feedback_bits : `list` of `int` or `None`
        For each scheme, the bits of its largest report. `None` means unquantised feedback.
    num_subbands : `int`
        The number of subbands in a report.
    data_elements : `int`
        The number of resource elements in a slot that carry data.
    channels : `None` | `dict`
        What identifies your channel file or model. It is `None` for a built-in channel.
    points : `list` of `Counts`
        The raw counts. Each has the index of its ``scheme``, its ``snr_db``, its number of
        ``slots``, and sums over them, such as ``sent_bits``, ``bit_errors``, ``block_errors`` and
        the linear ``gain``.
    waterfalls_found : `bool`
        Whether the SNR points include those of the automatic search for the waterfall regions.
    complete : `bool`
        Whether every point has met its stopping rule. It is `False` for an interrupted run.
    versions : `dict`
        The versions of the libraries that produced the counts, by name.
    framework : "TensorFlow" | "PyTorch"
        What simulated the slots, which follows from the installed Sionna, 1 or 2.
    codebooks : `dict`
        By the text of a scheme, the parameters of its character-polynomial (CP) codebook, or
        what identifies your own codebook or codec.
    independent_draws : `None` | `float`
        If the channels can repeat, the largest effective sample size that the slots can reach.
    corrected : `list` of `str`
        The corrections to earlier releases that apply to this scenario, and that these counts
        include.
    notes : `list` of `str`
        The warnings that cannot be derived from the counts. :meth:`warnings` includes them.
    decoder : `None` | "numba" | "sionna"
        The receiver that decoded the slots, or `None` if nothing was decoded.
    workers : `list` of `dict`
        The distinct sets of library versions in the processes that simulated the slots.

    Examples
    --------
    >>> import sionna_cp as cp
    >>> scenario = cp.Scenario(study="gain", channel="rayleigh", schemes=["type1", "mrt"], slots=16)
    >>> result = cp.run(scenario)
    >>> [(row["label"], row["feedback_bits"], row["slots"]) for row in result.rows()]
    [('Type-I', 6, 16), ('MRT', None, 16)]
    >>> [(row["scheme"], row["measure"], row["low"] > 0) for row in result.differences()]
    [('mrt', 'gain_db', True), ('mrt', 'sgcs', True)]
    >>> figure = result.figure("sgcs", "feedback_bits")
    """

    @staticmethod
    def start(setup: Setup, channels: dict[str, Any] | None) -> "Result":
        """Return a result with nothing measured yet. :func:`run` calls this to begin a study.

        Parameters
        ----------
        setup : `Setup`
            The resolved scenario, with its schemes built.
        channels : `None` | `dict`
            What identifies the user's own channels, or `None` for a built-in channel.

        Returns
        -------
        result : :class:`Result`
            A result without points.
        """
        bits = [setup.feedback_bits(scheme) for scheme in setup.schemes]
        elements = setup.subbands.subcarriers * len(setup.scenario.data_symbols)
        result = Result(setup.scenario, bits, setup.subbands.number, elements, channels)
        for scheme in setup.schemes:
            known = setup.feedbacks[scheme][-1].stored()
            known |= {"sha256": scheme.digest} if scheme.digest else {}
            known |= {"identity": scheme.known_as.stored} if scheme.known_as else {}
            if known:
                result.codebooks[scheme.text] = known
        result.corrected = corrections.applicable(result)
        return result

    def rows(self) -> list[Row]:
        """Return the rows of ``results.csv``, one for each scheme and SNR.

        Returns
        -------
        rows : `list` of `dict`
            The rows, ordered by scheme and then by SNR. Each has ``scheme``, ``label``,
            ``feedback_bits``, ``mean_feedback_bits``, ``snr_db``, ``slots``, ``gain_db``, the
            squared generalised cosine similarity ``sgcs``, ``peak_to_mean_db`` and ``certified``,
            which is the share of choices that the search proved to be the best. A compare study
            adds the bit and block error rates ``ber`` and ``bler``, their counts, and
            ``throughput_mbps``. A gain study with an SNR adds the ``sum_rate`` in bit/s/Hz. Some
            options add further keys, which the manual's page on results lists. Keys that end in
            ``_low`` and ``_high`` are the ends of a 95% confidence interval. `None` is a value that
            was not measured.
        """
        return rows_of(self)

    def differences(self, baseline: GivenScheme | None = None) -> list[Row]:
        """Return each scheme's difference from the baseline, with 95% confidence intervals.

        The differences are paired: they use the slots that both schemes have, so what a channel
        does to both cancels.

        Parameters
        ----------
        baseline : `None` (default) | `str` | :class:`Codebook` | :class:`FeedbackCodec`
            A scheme exactly as the scenario gives it, such as ``"etype2:combination=4"``. The
            default is Type-I, or else ``dft``, or else the first scheme.

        Returns
        -------
        rows : `list` of `dict`
            Each row has the texts of the ``scheme`` and the ``baseline``, a ``measure``, the
            ``value`` of the scheme minus that of the baseline, the ends ``low`` and ``high`` of its
            interval, and the number of ``slots`` used. The measures "gain_db", "sgcs", "sum_rate"
            and "throughput_mbps" are taken at the row's ``snr_db``. The measure "snr_db" is the SNR
            needed for the row's block error rate ``bler``, 0.1 or 0.01, so a negative value is
            better. Under link adaptation, "mean_throughput_mbps" over all SNRs replaces it. With
            several users, a compare study adds "user_throughput_mbps", "worst_throughput_mbps",
            "worst_served_throughput_mbps", "mean_layers" and "bler" at each SNR. A value that does
            not apply, or an interval that cannot be estimated, is `None`.

        Raises
        ------
        ValueError
            If the study does not have the scheme ``baseline``.
        """
        against = None if baseline is None else self._index_of(baseline, "baseline")
        return verdict.differences(self, against)

    def warnings(self) -> list[str]:
        """Return the reasons to doubt this result, such as an option that had no effect.

        Returns
        -------
        warnings : `list` of `str`
            The messages, which :meth:`summary` also shows.
        """
        return cautions.warnings_of(self)

    def snr_at_bler(self, scheme: GivenScheme, bler: float = 0.1) -> float | None:
        """Return the SNR at which a scheme reaches a block error rate (BLER).

        The SNR is interpolated in the logarithm of the BLER, between the two points where the curve
        last falls through the target.

        Parameters
        ----------
        scheme : `str` | :class:`Codebook` | :class:`FeedbackCodec`
            A scheme exactly as the scenario gives it. In a loaded result, name a codec by its
            label.
        bler : `float`, (default 0.1)
            The target BLER.

        Returns
        -------
        snr_db : `None` | `float`
            The SNR in dB. It is `None` if the curve does not cross the target, or if the point
            after the crossing has no errors.

        Raises
        ------
        ValueError
            If this is not a compare study, or it does not have this scheme.
        """
        if self.scenario.study != "compare":
            raise ValueError("snr_at_bler needs a compare study, as a gain study sends no data.")
        text = self.schemes[self._index_of(scheme, "scheme")].text
        rows = [row for row in self.rows() if row["scheme"] == text and row["slots"]]
        found = intervals.crossing([(row["snr_db"], row["bler"]) for row in rows], bler)
        return found[0] if found and found[0] == found[1] else None

    def _index_of(self, scheme: GivenScheme, argument: str) -> int:
        if isinstance(scheme, FeedbackCodec):
            matches = [own.given is scheme for own in self.schemes]
            hint = " For a stored result, pass the label of the codec."
        else:
            name = Scheme.of(scheme).digest if isinstance(scheme, Codebook) else None
            matches = [(name or str(scheme)) in (own.digest, own.text) for own in self.schemes]
            hint = ""
        if not any(matches):
            texts = ", ".join(repr(own.text) for own in self.schemes)
            raise ValueError(
                f"{argument} must be one of the study's schemes ({texts}), got {scheme!r}.{hint}"
            )
        return matches.index(True)

    def summary(self) -> str:
        """Return the text that the command line prints.

        Returns
        -------
        summary : `str`
            The setting, a table of the schemes, a table of their differences from the baseline,
            and any remarks and warnings. The tables name a scheme by its ``label=`` if it has one,
            and otherwise by its text.
        """
        return summarise(self)

    def _chart(self) -> Any:
        from sionna_cp.results.display.plots import Chart

        return Chart([self], [{}])

    def to_record(self) -> dict[str, Any]:
        """Return the content of ``results.json``, without its format version.

        Returns
        -------
        record : `dict`
            The scenario, the raw counts and the other attributes, as values that JSON can hold.
        """
        return formats.to_json(self)

    @staticmethod
    def from_record(record: dict[str, Any]) -> "Result":
        """Rebuild a result from :meth:`to_record`. To read a file, use :func:`load_result`.

        Parameters
        ----------
        record : `dict`
            The content of a ``results.json``, from this release or an earlier one.

        Returns
        -------
        result : :class:`Result`
            The result that the record describes.
        """
        values = formats.from_json(record)
        return Result(**{field.name: values[field.name] for field in dataclasses.fields(Result)})

    def stored_part(self, folder: pathlib.Path) -> "Result | None":
        """Return the part of this run that a folder already holds.

        Parameters
        ----------
        folder : `pathlib.Path`
            The results folder, which need not exist.

        Returns
        -------
        stored : `None` | :class:`Result`
            The stored result, or `None` if the folder has no results.

        Raises
        ------
        ValueError
            If the folder holds results from which this run cannot be resumed.
        """
        stored = folders.read_folder(folder, self.scenario.study, Result.from_record)
        if stored is not None:
            resuming.check_part(self, stored, folder)
        return stored

    def check_may_replace(self, folder: pathlib.Path) -> None:
        """Check that no results would be lost by writing this one to a folder.

        Parameters
        ----------
        folder : `pathlib.Path`
            The results folder, which need not exist.

        Raises
        ------
        ValueError
            If the folder holds a different scenario, or more slots of this one.
        """
        if stored := self.stored_part(folder):
            resuming.check_covers(self, stored, folder)
