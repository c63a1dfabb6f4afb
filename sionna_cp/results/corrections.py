"""The faults of earlier releases whose correction changed the counts of some scenarios.

A stored run that lacks a correction that applies to it gets a warning, and cannot be extended. Each
rule describes what a past release did. Its constants are frozen here, so that retuning the current
code changes neither the verdict on a stored run nor the name of any folder.
"""

import inspect
import itertools
import re
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sionna_cp import transport
from sionna_cp.codebooks.base import Codebook
from sionna_cp.codebooks.fields import next_prime, smallest_factor
from sionna_cp.codebooks.identity import is_ours
from sionna_cp.results.record import Record
from sionna_cp.scenarios.scenario import FLAT_CHANNELS, RAY_CHANNELS, TDL_CHANNELS
from sionna_cp.schemes.families import OWN
from sionna_cp.schemes.scheme import Scheme


class _Correction(NamedTuple):
    applies: Callable[[Record], bool]
    fault: str


def _used_a_whole_slot_of_a_file(record: Record) -> bool:
    symbols = (record.channels or {}).get("shape", [1] * 4)[3]
    return symbols > 1 and (record.scenario.study == "gain" or not record.scenario.estimates)


def _had_rows_on_a_flat_channel(record: Record) -> bool:
    s = record.scenario
    has_geometry = s.channel in FLAT_CHANNELS and (s.channel != "rayleigh" or s.tx_correlation > 0)
    return has_geometry and s.panel_rows > 1


def _depended_on_the_layouts_panel(record: Record) -> bool:
    s, schemes = record.scenario, record.schemes
    ports, is_dual = s.ports or 0, s.polarization == "dual"
    if s.channel_layout == "quadriga":
        moves = is_dual and ports > 2 and not ports % 2
    elif s.channel_layout == "deepmimo":
        assumed_pairs = is_dual and "pol" not in (s.port_order or "").lower()
        if assumed_pairs and any(scheme.follows_panel for scheme in schemes):
            return True
        moves = 1 < s.panel_rows < ports
    else:
        return False
    return (
        moves and not s.port_order and any(scheme.traits.follows_port_order for scheme in schemes)
    )


def _may_have_read_paths(record: Record) -> bool:
    """Return whether a file's paths may have been read as subcarriers.

    A record stores no array name except `channel_variable`, so usually only the size can tell.
    """
    s, count = record.scenario, (record.channels or {}).get("shape", [1])[-1]
    if count > 1 and not s.channel_axes and "coeff" in (s.channel_variable or "").lower():
        return True
    is_like_a_grid = not count % 12 or count.bit_count() == 1 or count >= 100
    return s.channel_layout in ("quadriga", "deepmimo") and not is_like_a_grid


def _depended_on_the_models_panel(record: Record) -> bool:
    s, model = record.scenario, (record.channels or {}).get("model")
    is_assumed = model in ("CDL", "UMa", "UMi", "RMa") and (s.panel_rows, s.polarization) == (
        1,
        "dual",
    )
    return is_assumed and any(scheme.follows_panel for scheme in record.schemes)


def _searched_several_streams(record: Record) -> bool:
    """Return whether several streams were chosen from a codebook of single columns.

    Codewords with several columns were already searched exhaustively for their rate.
    """

    def had_single_columns(scheme: Scheme) -> bool:
        described = f"{scheme.text} {record.codebooks.get(scheme.text)}"
        has_rank = re.search(r"rank'?[=:] ?[2-8]", described)
        return scheme.family not in ("type1", "type2", "etype2", "random") and not has_rank

    return (record.scenario.streams or 1) > 1 and any(map(had_single_columns, record.schemes))


def _searched_type2(record: Record) -> bool:
    return any(
        scheme.family in ("type2", "etype2") or re.match("E?Type2Codebook", scheme.text)
        for scheme in record.schemes
    )


def _may_have_lost_etype2_candidates(record: Record) -> bool:
    s = record.scenario
    has_halves = any(
        dict(scheme.options).get("r") == 2 or re.match("EType2Codebook.*r=2", scheme.text)
        for scheme in record.schemes
    )
    return has_halves and s.ports == 4 and (s.streams or 1) * record.num_subbands > 21


def _searched_a_long_code(record: Record) -> bool:
    def used_tree_search(scheme: Scheme) -> bool:
        known, options = record.codebooks.get(scheme.text, {}), dict(scheme.options)
        code = known.get("arguments") or options  # Format 1 stored only the options.
        is_cp = scheme.family == "cp" or known.get("type") == "CPCodebook"
        if not is_cp or "k" not in code or options.get("exact") or options.get("width"):
            return False
        ports = record.scenario.ports or 0
        return is_listed_since_0_3(ports, code["k"], code.get("q") or next_prime(ports))

    return any(map(used_tree_search, record.schemes))


def is_listed_since_0_3(ports: int, k: int, q: int) -> bool:
    """Return whether 0.2.0 used the tree search on this CP code, and 0.3.0 an exhaustive one."""
    size = q**k
    is_long = k >= 3 and ports - k > 10 and q <= 257 and smallest_factor(q) == q
    if not is_long or not 1 << 15 <= size <= (3 << 30) // q:
        return False
    # 0.2.0 searched exhaustively where the tree search would cost more, or was known to do badly.
    width = min(256 * ports, 8192, 2**24 // (6 * (k + 1) ** 2 + 16 * ports + ports**2 // 8))
    is_cheap = size * (ports**2 + 40) <= 6400 * width * (k + 1 + ports)
    is_sparse = q > 4 * ports and size <= 1 << 20
    return size > 1 << 25 or not (is_cheap or is_sparse)


def _may_have_mistaken_an_object(record: Record) -> bool:
    def is_suspect(text: str) -> bool:
        namesakes = Codebook._classes.get(re.split("[( ]", text)[0])
        if not namesakes:  # Only later releases store an identity.
            return "identity" not in record.codebooks.get(text, {})
        kind = next(iter(namesakes.values()))
        has_parent = any(is_ours(base) and not inspect.isabstract(base) for base in kind.__mro__)
        return not is_ours(kind) and (has_parent or " #" in text)

    return any(is_suspect(scheme.text) for scheme in record.schemes if scheme.family == OWN)


def _let_retransmissions_fade(record: Record) -> bool:
    s = record.scenario
    is_steered = s.channel in TDL_CHANNELS and s.steered_clusters > 0
    moves = s.channel is None or s.speed_kmh > 0 or is_steered
    is_normalized = s.normalize_draws or s.channel in RAY_CHANNELS
    return s.harq > 1 and s.harq_delay > 0 and moves and is_normalized


def _tracked_single_streams_at_several_ranks(record: Record) -> bool:
    def tracks(scheme: Scheme) -> bool:
        arguments = record.codebooks.get(scheme.text, {}).get("arguments", {})
        is_own_track = scheme.family == OWN and ("step" in arguments or arguments.get("tracking"))
        return scheme.family == "tracking" or bool(is_own_track)

    s = record.scenario
    return s.link_adaptation and (s.streams or 1) > 1 and any(map(tracks, record.schemes))


def _may_have_mixed_groups_of_users(record: Record) -> bool:
    """Return whether a slot's users may have come from different draws of the user's channels.

    A record does not store how many receivers a draw had, so only its options can tell.
    """
    s, channels = record.scenario, record.channels or {}
    if "model" in channels:
        may_have_groups = channels["model"] not in ("CDL", "TDL")
    elif s.channel_axes:
        may_have_groups = bool(re.search(r"receivers|num_?rx\b", s.channel_axes.lower()))
    else:
        may_have_groups = bool(channels) and s.channel_layout in (None, "sionna")
    return s.users > 1 and may_have_groups


def _may_have_kept_a_common_delay(record: Record) -> bool:
    s, channels = record.scenario, record.channels or {}
    if "model" in channels:
        may_have_delay = channels["model"] not in ("CDL", "TDL", "UMa", "UMi", "RMa")
    else:  # Paths need a file with two arrays, and are mapped to a grid of whole resource blocks.
        may_have_delay = (
            not all(name.lower().endswith(".npy") for name in s.channel_files)
            and not (s.channel_axes or s.channel_layout in ("deepmimo", "matlab"))
            and not channels.get("shape", [1])[-1] % 12
        )
    return s.estimates and may_have_delay


def had_the_wrong_graph(record: Record) -> bool:
    """Return whether releases up to 0.2.0 used another LDPC base graph than NR for this run.

    They chose it by the size and rate of a code block, whereas NR uses those of the transport
    block.
    """
    s = record.scenario
    if not s.decodes or s.uncoded:
        return False
    order, rate = s.order_and_rate
    coded = order * (s.streams or 1) * record.data_elements
    bits = sionnas_bits(rate, coded)
    if bits > transport.LARGEST_SMALL_BLOCK:  # The two rules agree on all larger blocks.
        return False
    size = bits + 16
    took_second = size <= 292 or 3 * size < coded or (size <= 3824 and size / coded <= 0.67)
    return took_second != (transport.base_graph(bits, rate) == 2)


def had_the_wrong_size(record: Record) -> bool:
    """Return whether releases up to 0.3.0 gave this run another transport block size than NR."""
    s, streams = record.scenario, record.scenario.streams or 1
    if s.study != "compare" or s.uncoded:
        return False
    formats, ranks = [s.order_and_rate], [streams]
    if s.link_adaptation:
        usable = transport.USABLE_MCS[s.mcs_table]
        formats = [transport.order_and_rate(s.mcs_table, mcs) for mcs in usable]
        ranks = list(range(1, streams + 1))
    blocks = [
        (rate, order * rank * record.data_elements)
        for (order, rate), rank in itertools.product(formats, ranks)
    ]
    return any(sionnas_bits(*block) != transport.transport_bits(*block) for block in blocks)


def sionnas_bits(rate: float, coded_bits: int) -> int:
    """Return Sionna 1's transport block size, which uses single precision and ties to even."""
    wanted = Fraction(float(np.float32(rate) * np.float32(coded_bits)))
    return transport.quantised(wanted, rate, ties_to_even=True)


_CORRECTIONS = {
    "streams": _Correction(
        _searched_several_streams,
        "chose several streams of single codewords one at a time, and not for their rate",
    ),
    "Type-II search": _Correction(
        _searched_type2,
        "searched Type-II and eType-II less well, by up to 0.1 dB, and more with two streams",
    ),
    "eType-II norm": _Correction(
        _may_have_lost_etype2_candidates,
        "could choose a poor eType-II report with r = 2 on 4 ports, through a fault in XLA",
    ),
    "long codes": _Correction(
        _searched_a_long_code,
        "searched only a part of a long CP code that is now searched exhaustively",
    ),
    "own classes": _Correction(
        _may_have_mistaken_an_object,
        "could search a Codebook class of your own as its parent, or as another of its objects",
    ),
    "file timing": _Correction(
        _used_a_whole_slot_of_a_file,
        "took a whole slot of the channel file where other channels give one instant, which "
        "flatters feedback at speed",
    ),
    "prediction": _Correction(
        lambda record: record.scenario.predicts,
        "predicted errors without those of interpolation, and only up to an SINR of 20 or 25 dB",
    ),
    "rating": _Correction(
        lambda record: record.scenario.link_adaptation and record.scenario.estimates,
        "chose rank and MCS on the noise that the precoder was fitted to, which asks too much of "
        "fine codebooks at a low SNR",
    ),
    "base graph": _Correction(
        had_the_wrong_graph,
        "coded blocks of this size and rate on another LDPC graph than NR does",
    ),
    "flat rows": _Correction(
        _had_rows_on_a_flat_channel, "simulated a line of ports on this channel, despite panel_rows"
    ),
    "file layout": _Correction(
        _depended_on_the_layouts_panel,
        "took Sionna's port order and two polarisations for this channel_layout",
    ),
    "file paths": _Correction(
        _may_have_read_paths, "read a file's paths as subcarriers, if this file holds paths"
    ),
    "model panel": _Correction(
        _depended_on_the_models_panel,
        "took a channel model's array for one dual-polarised row, which is wrong if it had another",
    ),
    "HARQ power": _Correction(
        _let_retransmissions_fade,
        "scaled a block's retransmissions by the power of its first transmission, so that only "
        "they faded",
    ),
    "tracking bits": _Correction(
        _tracked_single_streams_at_several_ranks,
        "charged tracking the feedback bits of the highest rank only, although it keeps a track "
        "for each rank",
    ),
    "block size": _Correction(
        had_the_wrong_size, "rounded a transport block of this run to another size than NR does"
    ),
    "user groups": _Correction(
        _may_have_mixed_groups_of_users,
        "took a slot's users from different draws, which is wrong if each draw of these channels "
        "has that many receivers",
    ),
    "common delay": _Correction(
        _may_have_kept_a_common_delay,
        "did not synchronise the receiver, which is wrong if these channels are paths whose first "
        "delay is not 0",
    ),
}


def applicable(record: Record) -> list[str]:
    """Return the names of the corrections that apply to a record's scenario."""
    return [name for name, correction in _CORRECTIONS.items() if correction.applies(record)]


def outdated(record: Record, ignoring: tuple[str, ...] = ()) -> list[str]:
    """Return a warning for each correction that the counts lack, except those in `ignoring`."""
    return [
        f"These counts are from an earlier sionna_cp, which {_CORRECTIONS[name].fault}."
        for name in applicable(record)
        if name not in (*record.corrected, *ignoring)
    ]
