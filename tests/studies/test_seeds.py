import sionna_cp as cp
from sionna_cp.link.simulator import Simulator
from sionna_cp.scenarios.resolving import resolve


def test_another_seed_gives_its_own_counts_without_a_new_simulator(scenario, monkeypatch):
    short = scenario.replace(snr_db=[5], slots=8, max_slots=None)
    first = cp.run(short).points[0]
    wanted = Simulator(resolve(short.replace(seed=7))).run(0, {(0, 5.0): 0.0})[0, 5.0]
    monkeypatch.delattr("sionna_cp.link.simulator.Simulator")
    assert (
        first.gain != cp.run(short.replace(seed=7)).points[0].gain == sum(wanted["gain"].tolist())
    )
