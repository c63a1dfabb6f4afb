"""Resuming: whether a new run can continue a stored one, and what it takes over from it."""

import dataclasses
import pathlib
from typing import Any

from sionna_cp.results.corrections import outdated
from sionna_cp.results.counts import Counts
from sionna_cp.results.record import READING_CORRECTIONS, Record
from sionna_cp.results.storage import folders
from sionna_cp.schemes.scheme import Scheme

_KEPT_NOTE = "The first slots are"


def check_part(record: Record, stored: Record, folder: pathlib.Path) -> None:
    """Raise unless `stored`, which is in `folder`, is a part of the run `record`."""
    alike = stored.with_panel(record.scenario, (record.channels or {}).get("ports"))
    if found := _difference(record, alike):
        raise folders.occupied(folder, found)


def _difference(record: Record, stored: Record) -> str | None:
    """Return why `record` cannot resume `stored`, as a phrase for `folders.occupied`, or None."""
    ours, theirs = record.identity(), stored.identity()
    if is_loosely_known(stored.channels):
        ours["channels"] = {name: (record.channels or {}).get(name) for name in theirs["channels"]}
    # A correction that applies only to an added scheme leaves the stored counts as they are.
    unknown = set(theirs["corrected"] or ()) - set(ours["corrected"] or ())
    ours["corrected"] = outdated(record, READING_CORRECTIONS), set()
    theirs["corrected"] = outdated(stored, READING_CORRECTIONS), unknown
    missing = [s.text for s in stored.schemes if not _has(record, stored, s)]
    for name in (name for name in ours if ours[name] != theirs[name] or name == "schemes"):
        if name == "framework":
            return (
                f"a run on {stored.framework}, which cannot be added to on {record.framework}, as "
                "the two draw different channels and noise from a seed"
            )
        if name == "corrected":
            why = outdated(stored) or ["They are from a later sionna_cp"]
            return f"counts that cannot be added to. {why[0].rstrip('.')}"
        if name == "schemes":
            if not missing:
                continue
            edited = any(scheme.text == missing[0] for scheme in record.schemes)
            what = (
                f"{missing[0]!r} has other codewords there, or other arguments or weights"
                if edited
                else f"schemes has {missing[0]!r} there but not here; to add one, repeat the others"
            )
        elif name == "channels":
            what = "its channels are other data, or from a model that does not repeat"
            what = ". ".join([what, *outdated(stored)]).replace("..", ".").rstrip(".")
        elif name == "estimates":
            what = "only one of the two has an SNR"
        else:
            there, here = (getattr(each.scenario, name) for each in (stored, record))
            what = f"{name} is {there!r} there and {here!r} here"
        return f"a different scenario ({what})"
    return None


def _has(record: Record, stored: Record, scheme: Scheme) -> bool:
    """Return whether `record` has this scheme of `stored`.

    Release 0.2.0 identified a codebook object by its codewords alone, and stored no `identity`.
    """
    wanted = stored.codebooks.get(scheme.text, {}).get("identity")
    alike = (
        record.codebooks.get(s.text, {}) for s in record.schemes if s.identity == scheme.identity
    )
    return any(wanted in (None, known.get("identity")) for known in alike)


def is_loosely_known(channels: dict[str, Any] | None) -> bool:
    """Return whether a channel model is identified only by class and mean power, as in format 1."""
    return channels is not None and set(channels) == {"model", "mean_power"}


def renumbered(record: Record, stored: Record) -> list[Counts]:
    """Return the points of `stored`, with the indices that their schemes have in `record`."""
    ours = [scheme.identity for scheme in record.schemes]
    positions = [ours.index(scheme.identity) for scheme in stored.schemes]
    return [dataclasses.replace(point, scheme=positions[point.scheme]) for point in stored.points]


def check_covers(record: Record, stored: Record, folder: pathlib.Path) -> None:
    """Raise unless `record` has all that `stored` has, and so may replace it in `folder`."""
    check_part(record, stored, folder)
    slots = {(point.scheme, point.snr_db): point.slots for point in record.points}
    if any(p.slots > slots.get((p.scheme, p.snr_db), 0) for p in renumbered(record, stored)):
        raise folders.occupied(folder, "more slots of this scenario")


def take_over(record: Record, stored: Record) -> None:
    """Carry a stored run's counts, SNR points and warnings over to `record`."""
    record.points, record.waterfalls_found = renumbered(record, stored), stored.waterfalls_found
    record.add_snr_points(stored.scenario.snr_points)
    record.notes = [*record.notes, *(note for note in stored.notes if note.startswith(_KEPT_NOTE))]
    record.decoder, record.workers = stored.decoder, stored.workers
    record.independent_draws = stored.independent_draws
    if is_loosely_known(stored.channels) and stored.channels != record.channels:
        record.notes.append(
            f"{_KEPT_NOTE} from sionna_cp 0.1.0, which knew a channel model only by its "
            "class and mean power. Unless that was this very model, run again in a new folder."
        )
    ours, record.versions = record.versions, dict(stored.versions)
    add_versions(record, ours)


def add_versions(record: Record, versions: dict[str, str | None]) -> None:
    """Record that these library versions also contributed to the counts."""
    for name, version in versions.items():
        known = str(record.versions.setdefault(name, version)).split(", ")
        if str(version) not in known:
            record.versions[name] = ", ".join([*known, str(version)])
