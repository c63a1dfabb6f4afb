"""How a study tells its caller what it is doing."""

import warnings


class Progress:
    """Hears everything and shows only warnings. Override what you want to show."""

    def note(self, message: str) -> None:
        """Something that the user should know, such as how a file was read."""

    def warn(self, message: str) -> None:
        """A reason to doubt the numbers. `Result.warnings` and the summary repeat it."""
        warnings.warn(message, UserWarning, stacklevel=2)

    def update(self, done: float, activity: str) -> None:
        """The share of `activity` that is done, from 0 to 1."""
