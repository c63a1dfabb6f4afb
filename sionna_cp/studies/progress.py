"""How a study tells its caller what it is doing."""


class Progress:
    """Hears everything and shows nothing. Override what you want to show."""

    def note(self, message: str) -> None:
        """Something that the user should know, such as how a file was read."""

    def update(self, done: float, activity: str) -> None:
        """The share of the work that is done, from 0 to 1."""
