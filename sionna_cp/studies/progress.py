"""The callbacks through which a study reports its progress."""

import warnings


class Progress:
    """Receives the notes, warnings and progress updates of a running study.

    This base class passes warnings to Python's ``warnings`` module, and ignores the rest. To show
    more, override its methods in a subclass, and pass an instance as ``progress`` to :func:`run`,
    :func:`sweep`, :func:`reproduce_paper` or :func:`run_conformance`.

    Examples
    --------
    >>> class Printer(Progress):
    ...     def update(self, done, activity):
    ...         print(f"{activity}: {done:.0%}")
    >>> Printer().update(0.25, "Simulating")  # As run(scenario, progress=Printer()) would call it.
    Simulating: 25%
    """

    def note(self, message: str) -> None:
        """Receive information, such as how a channel file was read. By default, do nothing.

        Parameters
        ----------
        message : `str`
            The information, in whole sentences.
        """

    def warn(self, message: str) -> None:
        """Receive a reason to doubt the results. By default, issue it as a ``UserWarning``.

        :meth:`Result.warnings` and the summary list the same warnings after the run.

        Parameters
        ----------
        message : `str`
            The warning, in whole sentences.
        """
        warnings.warn(message, UserWarning, stacklevel=2)

    def update(self, done: float, activity: str) -> None:
        """Receive the progress of the current activity. By default, do nothing.

        Parameters
        ----------
        done : `float`
            The fraction of the activity that is done, from 0 to 1.
        activity : `str`
            What the study is doing, such as ``"Compiling 3 of 9: type1"`` or ``"Simulating"``.
        """

    def count_slots(self, done: int, expected: int) -> None:
        """Receive the number of slots, before each update while simulating. By default, do nothing.

        Parameters
        ----------
        done : `int`
            The slots that have been simulated, summed over all schemes and SNRs.
        expected : `int`
            Their number at the end. It is an estimate if points stop on errors.
        """
