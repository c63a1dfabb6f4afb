"""The antenna panels that NR defines."""

from sionna_cp.checks import check_int

#: The panels of up to 32 ports, as (columns, rows) of cross-polarised antenna pairs.
PANELS = (
    (1, 1), (2, 1), (2, 2), (4, 1), (3, 2), (6, 1), (4, 2),
    (8, 1), (4, 3), (6, 2), (12, 1), (4, 4), (8, 2), (16, 1),
)  # fmt: skip
#: The panels that Release 19 adds for Type-I and eType-II.
LARGE_PANELS = ((8, 3), (6, 4), (16, 2), (8, 4), (16, 4), (8, 8))
OVERSAMPLING = 4


def panels_of(family: str) -> tuple[tuple[int, int], ...]:
    """Return the panels on which a family of codebooks exists."""
    return PANELS if family == "Type-II" else PANELS + LARGE_PANELS


def check_panel(n1: int, n2: int, family: str) -> tuple[int, int]:
    """Return (n1, n2), or raise an error if the standard does not define this panel."""
    panel = check_int("n1", n1, 1), check_int("n2", n2, 1)
    if panel not in panels_of(family):
        raise ValueError(
            f"(n1, n2) must be a {family} panel, got {panel}. Those of TS 38.214, 5.2.2.2, are "
            f"{', '.join(map(str, panels_of(family)))}."
        )
    return panel


def check_rank(rank: int, highest: int, rule: str) -> int:
    """Return `rank`, or raise an error that cites `rule` if it exceeds `highest`."""
    if check_int("rank", rank, 1) > highest:
        raise ValueError(f"rank must be between 1 and {highest}, got {rank}: {rule}.")
    return int(rank)
