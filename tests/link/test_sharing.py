import pytest

import sionna_cp as cp
from sionna_cp.link import sharing, transmitter
from sionna_cp.scenarios.resolving import resolve

SMALL = cp.Scenario(channel="rayleigh", resource_blocks=1, uncoded=True)


def test_a_stage_is_shared_unless_an_option_that_it_reads_differs():
    def drawer(**options):
        return sharing.drawer(resolve(SMALL.replace(**options)))

    assert drawer() is drawer(streams=2, feedback_ber=0.1, schemes=["mrt"])
    assert drawer() is not drawer(uncalibrated=True)


def test_a_stage_cannot_read_an_option_that_its_key_lacks(monkeypatch):
    class Forgetful(transmitter.Transmitter):
        def __init__(self, setup):
            super().__init__(setup)
            self.limit = setup.scenario.power_limit

    monkeypatch.setattr(sharing, "Transmitter", Forgetful)
    with pytest.raises(AttributeError, match=r"NamedInLinkSharing.*power_limit"):
        sharing.transmitter(resolve(SMALL))
