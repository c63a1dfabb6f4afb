"""Port orders, paths, coarse grids, cells and sets of files, as their writers meant them."""

import h5py
import numpy as np
import pytest
import scipy.io
from channels.files.test_files import read, save_v73, unit_power
from channels.files.test_kinds import DEEPMIMO, QUADRIGA, H, cells
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.channels.catalog import open_source
from sionna_cp.scenarios.rules import idle_options


def opened(path, **options):
    """Return the source, the setup and all warnings of a run."""
    scenario = cp.Scenario(**{"study": "gain", "schemes": ["mrt"], **options}, channel_file=path)
    source, setup = open_source(scenario)
    return source, setup, [*source.cautions, *idle_options(scenario, setup.scenario, setup.taken)]


def saved(folder, array, name="h.npy"):
    np.save(folder / name, array)
    return folder / name


@pytest.mark.parametrize(
    ("layout", "options", "sides", "place"),
    [
        ("quadriga", {"panel_rows": 2}, (2, 2, 2), lambda p, c, r: p + 2 * r + 4 * c),
        ("quadriga", {}, (2, 4, 1), lambda p, c, r: p + 2 * c),
        (
            "quadriga",
            {"panel_rows": 2, "polarization": "single"},
            (1, 4, 2),
            lambda p, c, r: r + 2 * c,
        ),
        ("quadriga", {"port_order": "row,column,pol"}, (2, 4, 1), lambda p, c, r: c + 4 * p),
        ("deepmimo", {"panel_rows": 2}, (1, 4, 2), lambda p, c, r: c + 4 * r),
        (
            "deepmimo",
            {"panel_rows": 2, "polarization": "dual"},
            (2, 2, 2),
            lambda p, c, r: c + 2 * r + 4 * p,
        ),
    ],
)
def test_a_layout_sets_the_ports_and_options_win(tmp_path, layout, options, sides, place):
    path = saved(tmp_path, {"quadriga": QUADRIGA, "deepmimo": DEEPMIMO}[layout])
    wanted = H[..., [place(*port) for port in np.ndindex(sides)]]
    found = read(path, channel_layout=layout, **options)
    np.testing.assert_allclose(found, unit_power(wanted), atol=1e-6)
    _, setup, warnings = opened(path, channel_layout=layout, **options)
    assert (setup.panel.polarizations, setup.panel.columns, setup.panel.rows) == sides
    assert not warnings


def test_type1_on_one_polarisation_takes_the_halves_and_says_so(tmp_path):
    path = saved(tmp_path, DEEPMIMO)
    options = {"channel_layout": "deepmimo", "panel_rows": 2, "schemes": ["type1"]}
    source, setup, (warning,) = opened(path, **options)
    assert "two halves of the columns" in warning and setup.panel[:3] == (8, 2, 2)
    assert source.identity["ports"] == [0, 4, 1, 5, 2, 6, 3, 7]
    assert open_source(setup.scenario)[0].identity == source.identity
    assert opened(path, channel_layout="deepmimo", schemes=None)[1].schemes[0].family == "dft"


def link(seed, paths, snapshots, per_antenna):
    """QuaDRiGa's `coeff` and `delay`, and their response in Sionna's order of ports."""
    coeff = 1e-5 * gaussian(seed, 2, 4, paths, snapshots, dtype=complex)
    delay = np.random.default_rng(seed).uniform(0, 2e-6, coeff.shape[0 if per_antenna else 2 :])
    turns = np.exp(-2j * np.pi * 30e3 * np.arange(-6, 6)[:, None, None, None, None] * delay)
    return coeff, delay, (coeff * turns).sum(axis=3).transpose(3, 0, 1, 2)[..., [0, 2, 1, 3]]


@pytest.mark.parametrize("per_antenna", [False, True])
@pytest.mark.parametrize("snapshots", [1, 5])
def test_quadrigas_paths_become_a_response(tmp_path, per_antenna, snapshots):
    coeff, delay, wanted = link(0, 5, snapshots, per_antenna)
    arrays = {"coeff": coeff.squeeze(), "delay": delay.squeeze()}
    scipy.io.savemat(tmp_path / "h.mat", arrays)
    for options in ({}, {"channel_layout": "quadriga", "channel_variable": "coeff"}):
        found = read(tmp_path / "h.mat", resource_blocks=1, **options)
        np.testing.assert_allclose(found, unit_power(wanted), atol=2e-5)
    assert (
        "name for path gains"
        in opened(tmp_path / "h.mat", channel_axes="rx,tx,subcarriers,draws")[2][0]
    )
    scipy.io.savemat(tmp_path / "h.mat", {**arrays, "delay": np.ones(7)})
    with pytest.raises(ValueError, match="do not fit"):
        read(tmp_path / "h.mat")


def test_quadrigas_links_are_one_set(tmp_path):
    links, path = [link(1, 3, 2, False), link(2, 7, 4, True)], tmp_path / "h.mat"
    gains = {f"channel_{i + 1:05}_Coeffs": x[0] for i, x in enumerate(links)}
    delays = {f"channel_{i + 1:05}_Delays": x[1] for i, x in enumerate(links)}

    def check(wanted, **options):
        found = read(path, resource_blocks=1, channel_layout="quadriga", **options)
        np.testing.assert_allclose(found, unit_power(np.concatenate(wanted)), atol=2e-5)

    scipy.io.savemat(path, gains | delays)
    check([x[2] for x in links])
    check([links[1][2]], channel_variable="channel_00002_Coeffs")
    scipy.io.savemat(path, {"c": cells([{"coeff": x[0], "delay": x[1]} for x in links])})
    check([x[2] for x in links])
    save_v73(path, **gains)
    with h5py.File(path, "r+") as file:
        file.update({name: delay.T for name, delay in delays.items()})
    check([x[2] for x in links])
    scipy.io.savemat(path, {**gains, "channel_00001_Delays": links[0][1]})
    with pytest.raises(ValueError, match="no delays for the paths channel_00002_Coeffs"):
        read(path)


def plane_waves(users, paths):
    """[users, 1, 8, paths], of random strengths and directions."""
    sines = np.random.default_rng(0).uniform(-1, 1, (users, 1, 1, paths))
    return gaussian(1, users, 1, 1, paths) * np.exp(1j * np.pi * sines * np.arange(8)[:, None])


@pytest.mark.parametrize(
    ("array", "sign"),
    [
        (plane_waves(12, 5), "single plane wave"),
        (DEEPMIMO * (np.arange(24) < np.arange(13, 25)[:, None, None, None]), "end in zeros"),
        (gaussian(0, 12, 2, 8, 24) * 0.9 ** np.arange(24), "power that falls"),
    ],
)
def test_deepmimos_time_domain_does_not_pass_for_subcarriers(tmp_path, array, sign):
    with pytest.raises(ValueError, match=f"{sign}.*time domain"):
        opened(saved(tmp_path, array), channel_layout="deepmimo")
    assert sign in opened(tmp_path / "h.npy", channel_axes="draws,rx,tx,subcarriers")[2][0]


@pytest.mark.parametrize("paths", [1, 2, 10])
@pytest.mark.parametrize("spacing", [30e3, 10e6])
def test_deepmimos_frequency_domain_passes(tmp_path, paths, spacing):
    delays = np.random.default_rng(0).uniform(0, 1e-6, (40, 1, paths, 1))
    h = plane_waves(40, paths) @ np.exp(-2j * np.pi * spacing * delays * np.arange(16))
    warnings = opened(saved(tmp_path, h), channel_layout="deepmimo")[2]
    assert all("frequency_step_khz" in x or "a delay that is common" in x for x in warnings)


@pytest.mark.parametrize(
    ("axis", "options", "widths", "size"),
    [
        ("blocks", {"subband_rbs": 4}, [12] * 24, 4),
        ("subbands", {}, [48] * 13, 4),
        ("subbands", {}, [96] * 3, 8),
        ("subbands", {}, [48] * 2, 4),
        ("subbands", {"resource_blocks": 51}, [96] * 6 + [36], 8),
    ],
)
def test_a_coarse_value_holds_on_its_subcarriers(tmp_path, axis, options, widths, size):
    h = H[:, : len(widths)]
    path, options = saved(tmp_path, h), {"channel_axes": f"draws,{axis},rx,tx", **options}
    wanted = unit_power(h).repeat(widths, axis=1)
    np.testing.assert_allclose(read(path, **options), wanted, atol=1e-6)
    source, setup, warnings = opened(path, **options)
    assert setup.subbands == (sum(widths), 12 * size) and not warnings
    assert source.identity != opened(path)[0].identity


def test_one_of_several_transmitters_serves(tmp_path):
    both = np.stack([5 * DEEPMIMO[::-1], DEEPMIMO], axis=2)[:, :, :, :, None]
    path = saved(tmp_path, both)
    np.testing.assert_allclose(read(path, transmitter=1), unit_power(H), atol=1e-6)
    assert opened(path, transmitter=0)[0].identity != opened(path, transmitter=1)[0].identity
    for transmitter in (None, 2):
        with pytest.raises(ValueError, match="transmitter must name the serving one, from 0 to 1"):
            read(path, transmitter=transmitter)
    a, tau = gaussian(0, 6, 2, 3, 8, 4, 1), np.random.default_rng(0).uniform(0, 1e-6, (6, 3, 4))
    np.savez(tmp_path / "all.npz", a=a, tau=tau)
    np.savez(tmp_path / "one.npz", a=a[:, :, 2:], tau=tau[:, 2:])
    found = read(tmp_path / "all.npz", transmitter=2)
    np.testing.assert_allclose(found, read(tmp_path / "one.npz"), atol=1e-6)


def test_several_files_or_a_folder_are_one_set(tmp_path):
    h = H * np.arange(1, 13)[:, None, None, None]
    whole = opened(saved(tmp_path, h))[0]
    (folder := tmp_path / "set").mkdir()
    with pytest.raises(ValueError, match="has no channel file"):
        opened(folder)
    files = [saved(folder, h[:5], "part2.npy"), folder / "part10.mat"]
    scipy.io.savemat(files[1], {"H": h[5:]})
    (folder / "notes.txt").write_text("Measured on Monday.")
    (tmp_path / "s.toml").write_text("channel_file = ['set/part2.npy', 'set/part10.mat']")
    for given in (files, folder, cp.load_scenario(tmp_path / "s.toml").channel_file):
        np.testing.assert_allclose(read(given), unit_power(h), atol=1e-6)
        source = opened(given)[0]
        assert source.identity == whole.identity and "has 12 draws" in source.description
    assert cp.Scenario(channel_file=["x"]).channel_file == "x"
    with pytest.raises(ValueError, match=r"odd.npy has draws of .*4 tx.*before it have .*8 tx"):
        opened([*files, saved(tmp_path, h[..., :4], "odd.npy")])


def test_a_constant_offset_draws_a_warning(tmp_path):
    (warning,) = opened(saved(tmp_path, 0.02 * H + 0.5 + 0.5j))[2]
    assert "constant offset of about 0.5+0.5j" in warning
    assert "constant offset" in opened(saved(tmp_path, H + 0.7))[2][0]
    broadside = np.ones_like(H) * gaussian(0, 12, 1, 1, 1)
    for h in (broadside, broadside[:2], np.tile(broadside[:2], (20, 1, 1, 1))):
        assert not opened(saved(tmp_path, h))[2]
    coeff, delay, _ = link(0, 5, 12, False)
    np.savez(tmp_path / "h.npz", coeff=0.02 * coeff + 0.5, delay=0 * delay)
    assert not opened(tmp_path / "h.npz")[2]  # A line of sight, whose phase a tracer may drop.


def test_delays_in_microseconds_draw_a_warning(tmp_path):
    coeff, delay, _ = link(0, 5, 3, False)
    for scale, count in [(1, 0), (1e5, 1)]:
        np.savez(tmp_path / "h.npz", coeff=coeff, delay=delay * scale)
        assert sum("microseconds" in w for w in opened(tmp_path / "h.npz")[2]) == count
