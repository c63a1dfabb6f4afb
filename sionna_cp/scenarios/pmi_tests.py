"""The six FDD tests of PMI reporting in TS 38.101-4, 6.3, as scenarios."""

from typing import NamedTuple

import scipy.constants

from sionna_cp.codebooks.base import Codebook
from sionna_cp.scenarios.scenario import DEFAULTS, Scenario

#: The fraction of the maximum throughput at which reported and random PMIs are compared.
SHARE = 0.9
RECEIVERS = (2, 4)
DEFAULT_SLOTS = 384
_DOPPLER_HZ = 5
_COMMON = Scenario(
    resource_blocks=52,
    subcarrier_spacing_khz=15,
    speed_kmh=3.6 * _DOPPLER_HZ * scipy.constants.c / (1e9 * DEFAULTS["carrier_ghz"]),
    control_symbols=2,
    mcs_table=1,
    harq=4,
    harq_delay=5,
    report_period=5,
    report_history=1,
    report_ageing=True,
    estimator="wiener",
    batch_size=8,
)


class PMITest(NamedTuple):
    """One test's conditions."""

    ports: int
    rows: int
    scheme: str
    subband_rbs: int | None
    rank: int
    mcs: int
    channel: str
    #: The number of steered clusters. Two imply medium antenna correlation, and one implies high.
    clusters: int
    delay: int
    #: The minimum throughput ratio gamma, for each number of receive antennas.
    thresholds: dict[int, float]

    @property
    def control(self) -> str | None:
        """A coarser scheme that 3GPP designed this test to fail (R4-2017562), or None."""
        return None if self.scheme == "type1" else "type1"

    def following(self, rx: int, scheme: str | Codebook) -> Scenario:
        """Return the link whose transmitter follows the reports of `scheme`."""
        return _COMMON.replace(
            schemes=[scheme],
            ports=self.ports,
            panel_rows=self.rows,
            rx=rx,
            subband_rbs=self.subband_rbs,
            streams=self.rank,
            mcs=self.mcs,
            channel=self.channel,
            antenna_correlation="xp-high" if self.clusters == 1 else "xp-medium",
            steered_clusters=self.clusters,
            feedback_delay=self.delay,
        )

    def random(self, rx: int) -> Scenario:
        """Return the link with random precoding.

        On these panels every bit pattern is a valid Type-I PMI. A feedback bit error rate of 0.5
        makes the bits uniformly random, and therefore also the PMI.
        """
        subband_rbs = self.subband_rbs and 8
        return self.following(rx, "type1").replace(feedback_ber=0.5, subband_rbs=subband_rbs)


_TYPE2 = "type2:beams=2,phases=8,subband_amplitudes=true"
TESTS = {
    1: PMITest(4, 1, "type1", None, 1, 13, "tdl-a30", 1, 7, {2: 1.3, 4: 1.3}),
    2: PMITest(8, 1, "type1", None, 2, 13, "tdl-a30", 1, 9, {2: 1.5, 4: 1.5}),
    3: PMITest(16, 2, "type1", 8, 2, 20, "tdl-c300", 1, 9, {2: 2.5, 4: 3.0}),
    4: PMITest(32, 4, "type1", None, 2, 20, "tdl-a30", 1, 9, {2: 5.0, 4: 7.0}),
    5: PMITest(16, 2, _TYPE2, 8, 2, 20, "tdl-a30", 2, 9, {2: 1.9, 4: 1.9}),
    6: PMITest(16, 2, "etype2:combination=6", 4, 2, 20, "tdl-a30", 2, 9, {2: 2.2, 4: 2.2}),
}
