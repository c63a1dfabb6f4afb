"""Maps the time instants of a slot and of its reports to a file's snapshots."""

import numpy as np

from sionna_cp.array_files.arrays import FileProblem
from sionna_cp.grid import SYMBOLS
from sionna_cp.scenarios.channel_config import timing_of
from sionna_cp.scenarios.scenario import Scenario

# The relative tolerance for a time step that was typed with few digits.
_ROUNDING = 0.02


class Snapshots:
    """A file's time axis of `count` snapshots, of which the first is the earliest instant."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        self._scenario, self._count = scenario, count
        #: The time between snapshots, in OFDM symbols.
        self._step = (scenario.time_step_ms or 0) * 1e-3 * (SYMBOLS / scenario.slot_seconds) or 1.0
        self.vary_in_slot = count > 1 and self._step < (SYMBOLS - 1) * (1 + _ROUNDING)
        self._timing, self._instants = timing_of(scenario, self.vary_in_slot)
        #: The index of the snapshot for each of `Timing.instants`.
        self.used = self._at(self._instants)

    def _at(self, symbols: np.ndarray) -> np.ndarray:
        """Map instants in OFDM symbols to snapshot indices.

        Each slot starts at the nearest snapshot. Within the slot, a snapshot is held until the next
        one is due.
        """
        slots, within = np.divmod(symbols - symbols.min(), SYMBOLS)
        starts = np.round(SYMBOLS * slots / self._step)
        wanted = (starts + within * (1 + _ROUNDING) // self._step).astype(int)
        if self._count > wanted.max():
            return wanted
        if slots.any() or self._scenario.time_step_ms:
            raise FileProblem(self._too_few(wanted.max() + 1))
        return wanted * self._count // SYMBOLS

    def _too_few(self, needed: int) -> str:
        s = self._scenario
        reach = f"feedback_delay = {s.feedback_delay}"
        if len(s.report_ages) > 1:
            reach += f" after {s.report_history} reports {s.report_period} slots apart"
        elif s.report_ageing:
            reach += f" and report_period = {s.report_period}"
        if s.kept_csi_rs > 1:
            reach += (
                f", with csi_rs_history = {s.csi_rs_history} and csi_rs_period = {s.csi_rs_period},"
            )
        if self._timing.attempts > 1:
            reach += f" and harq_delay = {s.harq_delay} (with 0 the channel stays as it is)"
        if s.time_step_ms:
            reach += f" at time_step_ms = {s.time_step_ms:g}"
        hint = " If they lie further apart, set time_step_ms."
        unit = "snapshots" if s.time_step_ms else "symbols"
        return (
            f"must have {needed} {unit} a draw for {reach.rstrip(',')}, got {self._count}."
            + hint * (self._count > 1 and not s.time_step_ms)
        )

    def caution(self) -> str | None:
        """Warn if `time_step_ms` does nothing, or if the slots fall between the snapshots."""
        step_ms = self._scenario.time_step_ms
        if not step_ms:
            return None
        if self._count == 1:
            return f"time_step_ms = {step_ms} has no effect on a file without a time axis."
        wanted = (self._instants - self._instants[0, 0]) // SYMBOLS
        taken = (self.used - self.used[0, 0]) * self._step / SYMBOLS
        errors = np.abs(taken - wanted) * (self._instants % SYMBOLS == 0)
        if (errors <= np.maximum(0.1, _ROUNDING * np.abs(wanted))).all():
            return None
        asked, got = (
            abs(x.flat[errors.argmax()]) * self._scenario.slot_seconds for x in (wanted, taken)
        )
        return (
            f"The file's snapshots are {step_ms:g} ms apart, so a delay of {1e3 * asked:g} ms is "
            f"simulated as {1e3 * got:g} ms. Choose delays and periods that are whole steps."
        )

    def describe(self) -> str:
        """Return a description of which snapshots are measured and which carry data."""
        s = self._scenario
        if self._count == 1:
            return ""
        data = self.used[0, : self._timing.data]
        if len(data) > self._count and not s.time_step_ms:
            return f"Each symbol is held for its share of the slot's {SYMBOLS}."
        unit, slot = "snapshot" if s.time_step_ms else "symbol", SYMBOLS / self._step
        sent = f"{unit}s {data[0]} to {data[-1]}" if data[-1] > data[0] else f"{unit} {data[0]}"
        period = s.csi_rs_period if s.kept_csi_rs > 1 else s.report_period
        then = f" and then one every {slot * period:g} {unit}s" if period else ""
        then += ", or up to a period later" * s.report_ageing
        again = f" Retransmissions follow, {slot * s.harq_delay:g} {unit}s apart."
        text = f"The receiver measures {unit} 0{then}, and the precoder is used on {sent}."
        return text + again * (self._timing.attempts > 1)
