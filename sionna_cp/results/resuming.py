"""Whether a stored run is part of a new one, and what the new one takes from it."""

import dataclasses
from typing import TYPE_CHECKING, Any

from sionna_cp.results import cautions
from sionna_cp.results.counts import Counts

if TYPE_CHECKING:
    from sionna_cp.results.result import Result

_KEPT_NOTE = "The first slots are"


def difference(result: "Result", stored: "Result") -> str | None:
    """Return what `stored` is, if `result` cannot go on from it."""
    ours, theirs = result.identity(), stored.identity()
    if is_loosely_known(stored.channels):
        ours["channels"] = {name: (result.channels or {}).get(name) for name in theirs["channels"]}
    lacking = [s.text for s in stored.schemes if s.identity not in ours["schemes"]]
    for name in (name for name in ours if ours[name] != theirs[name]):
        if name == "corrected":
            return f"counts that cannot be added to. {cautions.outdated(stored)[0].rstrip('.')}"
        if name == "schemes":
            if not lacking:
                continue
            edited = any(scheme.text == lacking[0] for scheme in result.schemes)
            what = (
                f"{lacking[0]!r} has other codewords there"
                if edited
                else f"schemes has {lacking[0]!r} there but not here; to add one, repeat the others"
            )
        elif name == "channels":
            what = "its channels are other data, or from a model that does not repeat"
        elif name == "estimates":
            what = "only one of the two has an SNR"
        else:
            there, here = (getattr(each.scenario, name) for each in (stored, result))
            what = f"{name} is {there!r} there and {here!r} here"
        return f"a different scenario ({what})"
    return None


def is_loosely_known(channels: dict[str, Any] | None) -> bool:
    """Whether these are a model's channels as format 1 knew them: by class and mean power."""
    return channels is not None and set(channels) == {"model", "mean_power"}


def renumbered(result: "Result", stored: "Result") -> list[Counts]:
    """Return the points of `stored`, with their schemes' positions in `result`."""
    ours = [scheme.identity for scheme in result.schemes]
    positions = [ours.index(scheme.identity) for scheme in stored.schemes]
    return [dataclasses.replace(point, scheme=positions[point.scheme]) for point in stored.points]


def take_over(result: "Result", stored: "Result") -> None:
    """Carry a stored run's counts, SNR points and warnings over to `result`."""
    result.points, result.waterfalls_found = renumbered(result, stored), stored.waterfalls_found
    result.add_snr_points(stored.scenario.snr_points)
    result.notes = [*result.notes, *(note for note in stored.notes if note.startswith(_KEPT_NOTE))]
    result.decoder, result.workers = stored.decoder, stored.workers
    result.independent_draws = stored.independent_draws
    if is_loosely_known(stored.channels) and stored.channels != result.channels:
        result.notes.append(
            f"{_KEPT_NOTE} from sionna_cp 0.1.0, which knew a channel model only by its "
            "class and mean power. Unless that was this very model, run again in a new folder."
        )
    ours, result.versions = result.versions, dict(stored.versions)
    add_versions(result, ours)


def add_versions(result: "Result", versions: dict[str, str | None]) -> None:
    """Record that these versions also had a part in the counts."""
    for name, version in versions.items():
        known = str(result.versions.setdefault(name, version)).split(", ")
        if str(version) not in known:
            result.versions[name] = ", ".join([*known, str(version)])
