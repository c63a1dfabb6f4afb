import numpy as np
import pytest
from frameworks import KEY, tensor
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.link.estimation import BlockEstimator, Interpolation
from sionna_cp.link.measure import Request, Sounding
from sionna_cp.link.pilots import data_grid
from sionna_cp.link.report import Reporter
from sionna_cp.scenarios.resolving import resolve


def gains_db(**options):
    scenario = cp.Scenario(study="gain", ports=4, **{"schemes": ["cp:k=2"], **options})
    return [row["gain_db"] for row in cp.run(scenario).rows()]


@pytest.mark.parametrize("streams", [1, 2])
def test_every_scheme_sends_total_power_one(streams):
    schemes = [
        "cp:k=1",
        "type1",
        "refined:k=1",
        "dft",
        "psk:m=2",
        "grassmannian:size=5",
        "egt",
        "mrt",
        "random",
    ]
    scenario = cp.Scenario(ports=4, streams=streams, schemes=schemes, feedback_ber=0.3)
    setup = resolve(scenario)
    csi = tensor(gaussian(0, 9, 2, 4, 1, 1, 6))
    for (feedback,) in setup.feedbacks.values():
        w = Reporter(feedback, True)(csi, tensor(0.1), 0.3, KEY).used.numpy()
        assert w.shape == (9, 4, streams, 1)
        np.testing.assert_allclose((np.abs(w) ** 2).sum(axis=(1, 2, 3)), 1, rtol=1e-5)


def test_limits_of_delay_and_feedback_errors():
    (ideal,) = gains_db(channel="rayleigh")
    assert gains_db(channel="rayleigh", feedback_delay=100, speed_kmh=0) == [ideal]
    assert gains_db(channel="rayleigh", speed_kmh=300) == [ideal]
    random_beam = pytest.approx([10 * np.log10(2)], abs=0.15)
    assert gains_db(channel="rayleigh", feedback_delay=200, speed_kmh=300) == random_beam
    assert gains_db(channel="rayleigh", feedback_ber=0.5) == random_beam
    assert ideal > 6


def test_estimated_knowledge_approaches_perfect_knowledge():
    (perfect,) = gains_db(channel="rayleigh")
    found = gains_db(channel="rayleigh", snr_db=[-40, -5, 5, 30])
    assert found == sorted(found) and found[1] < perfect - 0.3
    assert found[0] == pytest.approx(10 * np.log10(2), abs=0.15)
    assert found[-1] == pytest.approx(perfect, abs=0.005)


def test_each_port_is_sounded_at_the_links_snr_inside_each_subband():
    setup = resolve(cp.Scenario(resource_blocks=26, subband_rbs=8, csi_rs_density=2))
    sounding, h = Sounding(setup.stages.measure), tensor(gaussian(0, 20, 1, 2, 1, 8, 1, 312))
    error = sounding(h, KEY, tensor(0.25), Request(), None)[:, :, :, 0] - h[:, 0, :, 0, ..., 3::6]
    assert np.var(error.numpy()) == pytest.approx(0.25, rel=0.03)
    assert setup.stages.report.settings[0].known.sizes == (16, 16, 16, 4)


@pytest.mark.parametrize("streams", [1, 2, 3])
def test_no_estimate_crosses_a_resource_block(streams):
    from sionna.phy.ofdm import ResourceGridMapper

    x = ResourceGridMapper(data_grid(30, streams))(gaussian(0, 1, 1, streams, 12 * 30)).numpy()
    h_eff = gaussian(1, 4, 1, 2, 1, streams, 1, 3).repeat(12, axis=-1)[..., :30].repeat(14, axis=-2)
    y = (h_eff * x).sum(axis=(3, 4))
    estimate, _ = BlockEstimator(30, streams)(tensor(y), 0.1)
    np.testing.assert_allclose(estimate, h_eff, atol=1e-5)


def test_estimation_noise_equals_that_of_a_line_through_two_pilots():
    weight = (np.delete(np.arange(14), [2, 11]) - 2) / 9
    found = np.delete(Interpolation.of(12, 1).noise, [2, 11], axis=0).mean()
    assert found == pytest.approx(np.mean(weight**2 + (1 - weight) ** 2), rel=1e-5)


def test_only_the_slots_asked_for_are_searched():
    setup = resolve(cp.Scenario(study="gain", channel="rayleigh", schemes=["cp:k=3,width=512"]))
    report = Reporter(setup.feedbacks[setup.schemes[0]][0], False)
    csi = tensor(gaussian(0, 100, 2, 8, 1, 1, 1))
    whole, part = (report(csi, tensor(0.0), 0.0, KEY, count).used for count in (None, 2))
    assert len(part) <= 32 and len(whole) == 100
    np.testing.assert_array_equal(part[:2], whole[:2])


def test_an_exact_search_that_gives_up_says_so_in_the_table_and_the_legend(monkeypatch):
    from sionna_cp.search.method import SearchOptions

    limited = SearchOptions(exact=True, width=1, max_nodes=1)
    monkeypatch.setattr("sionna_cp.schemes.kinds.SearchOptions", lambda **_: limited)
    scenario = cp.Scenario(study="gain", channel="rayleigh", schemes=["cp:k=3,exact=true"], slots=8)
    with pytest.warns(UserWarning, match="is not exact"):
        result = cp.run(scenario)
    assert "Warning: cp:k=3,exact=true is not exact" in result.summary()
    legend = result.figures()["gain"].axes[0].get_legend().get_texts()[0].get_text()
    assert "not exact: 0.0% certified" in " ".join(legend.split())
