import numpy as np
import pytest
import scipy.special
from drawing import measured_and_actual

import sionna_cp as cp


def draw(count, study="gain", **options):
    return measured_and_actual(cp.Scenario(study=study, **options), count)


def correlation(a, b):
    return np.vdot(a, b).real / np.linalg.norm(a) / np.linalg.norm(b)


# EGT, Type-I, CP with k = 2 to 5, and refined CP: from an independent NumPy computation.
@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({"channel": "cdl-a"}, [10.64, 10.34, 9.60, 9.98, 10.16, 10.39, 10.42]),
        ({"channel": "cdl-b"}, [9.79, 8.78, 8.36, 8.98, 9.33, 9.55, 9.36]),
        ({"channel": "cdl-c"}, [10.09, 9.28, 8.69, 9.28, 9.62, 9.85, 9.76]),
        ({"channel": "cdl-d"}, [9.71, 9.65, 9.06, 9.39, 9.40, 9.52, 9.64]),
        ({"channel": "cdl-e"}, [9.44, 9.37, 8.94, 9.17, 9.18, 9.25]),
        ({"uncalibrated": True}, [9.79, 7.36, 8.16, 8.92, 9.32, 9.56]),
    ],
    ids=str,
)
def test_gains_on_cdl(options, wanted):
    h = draw(1000, **options)[1].transpose(0, 1, 3, 4, 2).reshape(1000, -1, 8)
    type1 = cp.Type1Codebook(4)
    codebooks = [type1, *(cp.CPCodebook(8, k) for k in range(2, 6))]
    codebooks.append(cp.RefinedCodebook(type1, 2, 0.35))
    found = [cp.egt_gain(h), *(cp.best_codeword(codebook, h).gain for codebook in codebooks)]
    found_db = 10 * np.log10(np.mean(found, axis=1) / 72)
    np.testing.assert_allclose(found_db[: len(wanted)], wanted, atol=0.15)


def test_a_delay_looks_back_along_the_same_cdl_realisation():
    options = {"study": "compare", "speed_kmh": 30, "resource_blocks": 1, "ports": 2}
    now, actual = draw(100, **options)
    earlier, same = draw(100, feedback_delay=1, **options)
    np.testing.assert_array_equal(same, actual)
    np.testing.assert_array_equal(now[..., 0, :], actual[..., 0, :])
    # At this speed a parabola through the slot, continued one slot back, is nearly exact.
    fit = np.polynomial.polynomial.polyfit(range(14), actual.swapaxes(0, 3).reshape(14, -1), 2)
    continued = np.polynomial.polynomial.polyval(-14, fit)
    error = np.linalg.norm(continued - earlier.swapaxes(0, 3).ravel())
    assert error < 0.1 * np.linalg.norm(now - earlier)

    still = draw(10, **{**options, "speed_kmh": 0}, feedback_delay=50)
    np.testing.assert_array_equal(*still)


def test_rayleigh_is_not_normalised_and_ages_as_jakes_says():
    measured, actual = draw(5000, channel="rayleigh", speed_kmh=30, feedback_delay=4)
    power = (np.abs(actual) ** 2).mean(axis=(1, 2, 3, 4))
    assert (power.mean(), power.std()) == pytest.approx((1, 0.25), rel=0.03)
    wanted = scipy.special.j0(2 * np.pi * (30 / 3.6) * 3.5e9 / 2.998e8 * 2e-3)
    assert correlation(measured, actual) == pytest.approx(wanted, abs=0.01)


def test_a_panel_of_rows_has_type1s_port_order():
    """On line of sight, the best beam of the right panel shape nearly reaches EGT."""
    h = draw(50, channel="cdl-d", ports=16, panel_rows=2, rx=1, vertical_spacing=2.0)[1]
    h = h[:, :, :, 0, 0]
    limit = cp.egt_gain(h).numpy().mean()
    right, wrong = (cp.best_codeword(cp.Type1Codebook(*n), h).gain for n in [(4, 2), (8, 1)])
    assert right.numpy().mean() > 0.85 * limit > wrong.numpy().mean()


def test_exponential_correlation_at_both_ends():
    h = cp.FlatChannel.rayleigh(2, 4, 0.75, 0.3).sample(40_000).reshape(-1, 8)
    distance = np.abs(np.arange(4)[:, None] - np.arange(4))
    wanted = np.kron([[1, 0.3], [0.3, 1]], 0.75**distance)
    np.testing.assert_allclose(h.T @ h.conj() / len(h), wanted, atol=0.03)


@pytest.mark.parametrize("model", "ABCDE")
def test_narrowband_cdl_has_unit_power(model):
    power = np.abs(cp.FlatChannel.narrowband_cdl(2, 6, model).sample(20_000)) ** 2
    np.testing.assert_allclose(power.mean(axis=0), 1, atol=0.04)
    assert (power.std() < 0.6) == (model in "DE")


def test_rician_power_has_its_known_moments():
    power = np.abs(cp.FlatChannel.rician(2, 6, k_factor_db=10).sample(20_000)) ** 2
    assert (power.mean(), power.var()) == pytest.approx((1, 21 / 121), rel=0.02)
