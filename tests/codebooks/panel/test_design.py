import json

import numpy as np
import pytest
from oracles import all_cp_words, all_words, gains, gaussian

import sionna_cp as cp
from sionna_cp.codebooks.panel import shapes, trials
from sionna_cp.search.method import SearchOptions
from sionna_cp.search.plan import plan_search


def scattered(n1, n2, spread_deg, draws=1500):
    """Ten paths around a user in the sector, to two antennas: not the design's own model."""
    rng = np.random.default_rng(1)
    polarization, column, row = np.indices((2, n1, n2)).reshape(3, -1)
    azimuth = np.radians(
        rng.uniform(-60, 60, (draws, 1)) + spread_deg * rng.normal(size=(draws, 10))
    )
    elevation = np.radians(rng.uniform(-20, 20, (draws, 1)) + rng.normal(size=(draws, 10)))
    phases = np.sin(azimuth)[..., None] * column + np.sin(elevation)[..., None] * row
    h = (
        gaussian(2, draws, 2, 10, 2)[..., polarization] * np.exp(1j * np.pi * phases)[:, None]
    ).sum(2)
    return h / np.linalg.norm(h, axis=(1, 2), keepdims=True)


def gain_db(h, words):
    return 10 * np.log10(gains(h, words).max(axis=-1).mean())


def words_of(codebook):
    return all_cp_words(codebook.num_ant, codebook.k, codebook.q, codebook.points)


def test_the_points_never_change(repository):
    """The two ends of a link may run different releases, on different machines."""
    for line in (repository / "tests/codebooks/panel/designs.jsonl").read_text().splitlines():
        arguments, wanted = json.loads(line)
        assert cp.CPCodebook.for_panel(**arguments).get_config() == wanted, arguments


@pytest.mark.parametrize(("n1", "n2"), [(4, 1), (4, 2), (8, 2), (4, 4), (16, 1)])
def test_it_ties_type1_at_equal_bits(n1, n2):
    type1 = cp.Type1Codebook(n1, n2)
    codebook = cp.CPCodebook.for_panel(n1, n2, bits=type1.num_bits)
    assert codebook.num_bits == type1.num_bits
    for spread_deg in (0, 10):
        h = scattered(n1, n2, spread_deg)
        assert gain_db(h, words_of(codebook)) > gain_db(h, all_words(type1)[..., 0]) - 0.07


def test_more_bits_gain_in_scattering_and_cost_a_line_of_sight_little():
    books = [words_of(cp.CPCodebook.for_panel(4, bits=bits)) for bits in range(4, 15)]
    rich, sight = ([gain_db(scattered(4, 1, s, 400), words) for words in books] for s in (25, 0))
    assert min(np.diff(rich)) > 0 and rich[-1] > rich[2] + 0.6
    assert min(np.diff(sight)) > -0.06


def test_budgets_beyond_listing_approach_egt():
    h = scattered(2, 1, 25, 200).astype(np.complex64)
    best = cp.best_codeword(cp.CPCodebook.for_panel(2, bits=24), h)
    assert np.asarray(best.gain).mean() > 0.999 * np.asarray(cp.egt_gain(h)).mean()


@pytest.mark.parametrize(
    ("n1", "n2", "polarizations"),
    [(1, 1, 2), (2, 1, 1), (1, 5, 1), (3, 2, 2), (5, 3, 1), (18, 1, 2)],
)
def test_any_panel_gets_a_listed_code_within_its_budget(n1, n2, polarizations):
    n = n1 * n2 * polarizations
    least, sizes = cp.CPCodebook(n, 1).num_bits, []
    for bits in (least, least + 1, least + 3):
        codebook = cp.CPCodebook.for_panel(n1, n2, bits=bits, polarizations=polarizations)
        assert type(codebook) is cp.CPCodebook and codebook.num_ant == n
        assert codebook.num_bits == bits
        assert plan_search(codebook, (1, 72, 2, n), SearchOptions()).name == "exhaustive"
        sizes.append(codebook.size)
    assert sizes == sorted(set(sizes))


def test_the_estimated_loss_on_a_line_of_sight_is_near_the_true_one():
    ports = shapes.coordinates(4, 1, 2)
    steps = np.random.default_rng(0).uniform(0, 2 * np.pi, (2000, 1, 3))
    words = words_of(cp.CPCodebook.for_panel(4, bits=7))
    loss_db = -gain_db(np.exp(1j * steps @ ports) / np.sqrt(8), words)
    assert shapes.beams(ports, 1).los_loss_db(127) == pytest.approx(loss_db, rel=0.1)


def test_trials_use_published_random_numbers_and_the_true_gain():
    splitmix64 = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert trials.scrambled((3,), 2**63 - 1, 0).tolist() == [x % (2**63 - 1) for x in splitmix64]
    h, points = trials.scattered_channels(shapes.coordinates(3, 1, 2), 50), [1, 2, 3, 7, 8, 9]
    assert (h == h.round()).all() and np.abs(h).sum(axis=-1).max() * 1024 < 2**24
    wanted = gains(h, all_cp_words(6, 2, 13, points)).max(axis=-1).sum() * 6 * 1023**2
    assert trials.total_gain(13, 2, np.array(points), h) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n1": 4, "bits": 3}, "between 4 and 56 for 8 ports, got 3.*DFT"),
        ({"n1": 8, "n2": 2, "bits": 21}, "between 6 and 20 for 32 ports, got 21.*give k"),
        ({"n1": 4, "bits": 6.5}, "bits must be an integer"),
        ({"n1": 1, "bits": 4, "polarizations": 1}, "between 2 and 1024, got 1"),
        ({"n1": 4, "bits": 6, "polarizations": 3}, "polarizations must be between 1 and 2"),
    ],
)
def test_what_does_not_fit_says_what_would(arguments, message):
    with pytest.raises(ValueError, match=message):
        cp.CPCodebook.for_panel(**arguments)
