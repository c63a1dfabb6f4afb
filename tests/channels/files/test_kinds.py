"""Files as ray tracers, measurements and the popular generators give them."""

import pickle
import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from channels.files.test_files import read, save_v73, unit_power
from oracles import gaussian

import sionna_cp as cp
from sionna_cp.channels.files.source import FileSource

#: [draws, subcarriers, rx, tx], of three paths whose delays a 30 kHz grid resolves easily.
H = np.einsum(
    "dkrt,kf->dfrt",
    gaussian(0, 12, 3, 2, 8, dtype=complex),
    np.exp(-0.03j * np.outer(range(3), range(24))),
)
DEEPMIMO, QUADRIGA = H.transpose(0, 2, 3, 1), H.transpose(2, 3, 1, 0)
MATLAB = H.transpose(1, 2, 3, 0)[:, None].repeat(14, axis=1)
AS_SIONNA = {"port_order": "row,column,polarization"}
FIELDS = np.rec.fromarrays([H.real, H.imag], names="real,imag")


def cells(items):
    array = np.empty((len(items), 1), object)
    for i, item in enumerate(items):
        array[i, 0] = item
    return array


def save_hdf5(path, data, **attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/H", data=data).parent.attrs.update(attributes)


def save_v73_cells(path):
    save_v73(path, **{f"#refs#/{i}": draw for i, draw in enumerate(H)})
    with h5py.File(path, "r+") as file:
        file.create_dataset(
            "H", data=[[file[f"#refs#/{i}"].ref for i in range(12)]], dtype=h5py.ref_dtype
        )
        file.create_dataset("table", data=np.arange(6, dtype="u4")).attrs[
            "MATLAB_object_decode"
        ] = 3


def save_with_objects(path):
    """MATLAB writes a string or a table as a variable of class 17, which has no shape."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    numbers = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1))
    numbers += element(1, b"") + element(6, bytes(4))
    scipy.io.savemat(path, {"H": H})
    for kind in (b"string", b"table"):
        names = b"".join(element(1, name) for name in (kind, b"MCOS", kind))
        opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, numbers))
        path.write_bytes(path.read_bytes() + opaque)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "save", "options"),
    [
        ("h.npy", lambda p: np.save(p, DEEPMIMO), {"channel_layout": "deepmimo"}),
        (
            "h.mat",
            lambda p: scipy.io.savemat(p, {"H": QUADRIGA}),
            {"channel_layout": "QuaDRiGa", **AS_SIONNA},
        ),
        ("h.mat", lambda p: save_v73(p, H=MATLAB), {"channel_layout": "matlab"}),
        ("h.npy", lambda p: np.save(p, DEEPMIMO[:, :, None, :, None]), {}),
        (
            "h.npy",
            lambda p: np.save(p, DEEPMIMO[:, :, None, :, None]),
            {"channel_layout": "sionna-rt"},
        ),
        ("h.npz", lambda p: np.savez(p, H_real=H.real, H_imag=H.imag, f=np.ones(24)), {}),
        ("h.npz", lambda p: np.savez(p, ImH=H.imag, ReH=H.real), {"channel_variable": "H"}),
        ("h.npz", lambda p: np.savez(p, x=H.real, y=H.imag), {"channel_variable": "x, y"}),
        ("h.npz", lambda p: np.savez(p, H=H, G_re=H.imag, G_im=H.real), {}),
        ("h.mat", lambda p: scipy.io.savemat(p, {"H": {"re": H.real, "im": H.imag}}), {}),
        ("h.npy", lambda p: np.save(p, FIELDS), {}),
        (
            "h.npy",
            lambda p: np.save(p, np.stack([H.real, H.imag], 1)),
            {"channel_axes": "draws,complex,subcarriers,rx,tx"},
        ),
        ("h.mat", lambda p: scipy.io.savemat(p, {"H": cells(H), "notes": cells(["a", "bc"])}), {}),
        (
            "h.mat",
            lambda p: scipy.io.savemat(p, {"H": cells(DEEPMIMO)}),
            {"channel_axes": "rx,tx,subcarriers"},
        ),
        (
            "h.mat",
            lambda p: scipy.io.savemat(p, {"H": cells(DEEPMIMO)}),
            {"channel_layout": "quadriga", **AS_SIONNA},
        ),
        ("h.mat", lambda p: scipy.io.savemat(p, {"s": np.array([(h, 1j) for h in H], "O,O")}), {}),
        (
            "h.mat",
            lambda p: scipy.io.savemat(p, {"d": cells([{"user": cells([{"h": h} for h in H])}])}),
            {},
        ),
        ("h.mat", save_v73_cells, {}),
        ("h.mat", save_with_objects, {}),
        ("h.h5", lambda p: save_hdf5(p, FIELDS), {}),
        ("h.h5", lambda p: save_hdf5(p, H), {"channel_variable": "/run/H"}),
        ("h.h5", lambda p: save_hdf5(p, FIELDS.T, OCTAVE_NEW_FORMAT=1), {}),
    ],
)
def test_each_kind_gives_the_same_draws_without_a_doubt(tmp_path, name, save, options):
    save(tmp_path / name)
    np.testing.assert_allclose(read(tmp_path / name, **options), unit_power(H), atol=1e-6)
    assert not FileSource(cp.Scenario(channel_file=tmp_path / name, **options)).cautions


@pytest.mark.parametrize("options", [{"channel_axes": "draws,rx,tx"}, {}])
def test_hdf5_fields_that_0_1_0_read_in_reverse_never_change_silently(tmp_path, options):
    def source(draws, **options):
        h = gaussian(0, draws, 2, 8)
        save_hdf5(tmp_path / "h.h5", np.rec.fromarrays([h.T.real, h.T.imag], names="real,imag"))
        return h, FileSource(cp.Scenario(channel_file=tmp_path / "h.h5", **options))

    h, only_reading = source(300, **options)
    np.testing.assert_allclose(read(tmp_path / "h.h5", **options)[:, 0], unit_power(h), atol=1e-6)
    assert "axes reversed" in only_reading.cautions[0]
    (caution,) = source(200, **options)[1].cautions
    assert "[200 draws, 2 rx, 8 tx]" in caution and "channel_axes to tx,rx,draws" in caution
    confirmed = source(200, channel_axes="tx,rx,draws")[1]
    assert confirmed.draws == 200 and not confirmed.cautions


def test_one_draw_needs_no_axis_for_it(tmp_path):
    np.save(tmp_path / "h.npy", H[0, :, 0].T)
    found = read(tmp_path / "h.npy", channel_axes="tx,subcarriers")
    np.testing.assert_allclose(found, unit_power(H[:1, :, :1]), atol=1e-6)


@pytest.mark.parametrize("form", ["synthetic", "per antenna", "batched", "parts", "matlab"])
def test_paths_become_the_response_on_the_scenarios_grid(tmp_path, form):
    a = 1e-7 * gaussian(0, 6, 2, 1, 8, 3, 1)
    tau = np.random.default_rng(0).uniform(0, 2e-6, (6, 2, 1, 8, 3))
    a[0, ..., 2, :], tau[0, ..., 2] = 0, -1
    tau = tau if form == "per antenna" else tau[:, :1, :, :1]
    frequencies = 60e3 * np.arange(-12, 12)[:, None, None, None, None, None]
    wanted = (a[..., 0] * np.exp(-2j * np.pi * frequencies * tau)).sum(axis=(3, 5)).swapaxes(0, 1)
    tau = tau if form == "per antenna" else tau[:, 0, :, 0]
    if form == "batched":
        a, tau = a.reshape(2, 3, *a.shape[1:]), tau.reshape(2, 3, 1, 3)
    if form == "matlab":
        scipy.io.savemat(tmp_path / "h", {"a": a[..., 0], "tau": tau}, appendmat=False)
    else:
        with (tmp_path / "h").open("wb") as file:
            np.savez(file, a=(a.real, a.imag) if form == "parts" else a, tau=tau)
    found = read(tmp_path / "h", resource_blocks=2, subcarrier_spacing_khz=60)
    np.testing.assert_allclose(found, unit_power(wanted), atol=2e-5)


@pytest.mark.parametrize(
    ("array", "hint"),
    [
        (DEEPMIMO, "channel_layout = deepmimo"),
        (MATLAB[..., 0], "channel_layout = matlab"),
        (QUADRIGA[:, :, :12], "channel_layout = quadriga"),
        (H[0, :, 0].T, "tx,subcarriers"),
        (gaussian(0, 6, 2, 1, 8, 22, 1), "path gains"),
    ],
)
def test_an_implausible_shape_draws_a_warning_that_names_the_likely_layout(tmp_path, array, hint):
    np.save(tmp_path / "h.npy", array)
    assert hint in FileSource(cp.Scenario(channel_file=tmp_path / "h.npy")).cautions[0]


def test_missing_draws_and_subcarriers_are_counted_and_can_be_left_out(tmp_path):
    h, scenario = (
        H.copy(),
        cp.Scenario(study="gain", channel_file=tmp_path / "h.npy", schemes=["random"]),
    )
    h[[1, 5, 6]] = 0
    np.save(tmp_path / "h.npy", h)
    with pytest.warns(UserWarning, match="3 of 12 draws are all zero.*drop_missing"):
        assert "Warning: In the channel file, 3 of 12" in cp.run(scenario).summary()
    h[8, 3, 0, 0], h[:, [0, 12]] = np.nan, np.nan
    np.save(tmp_path / "h.npy", h)
    with pytest.raises(
        ValueError, match=r"1 of 12 draws have NaN, 2 of 24 subcarriers.*drop_missing"
    ):
        cp.run(scenario)
    wanted = np.delete(np.delete(H, [1, 5, 6, 8], axis=0), [0, 12], axis=1)
    np.testing.assert_allclose(
        read(tmp_path / "h.npy", drop_missing=True), unit_power(wanted), atol=1e-6
    )
    np.save(tmp_path / "h.npy", H)
    source = FileSource(scenario.replace(drop_missing=True, panel_rows=2))
    assert (
        "has no effect" in source.cautions[0] and "panel: 2 x 2 x 2 columns" in source.description
    )


class Trap:
    def __reduce__(self):
        return pytest.fail, ("It was unpickled.",)


def save_torch(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("h/data.pkl", pickle.dumps(Trap()))


@pytest.mark.parametrize(
    ("name", "save", "message"),
    [
        ("h.pt", save_torch, r"PyTorch.*torch\.load"),
        ("h.pkl", lambda p: p.write_bytes(pickle.dumps(Trap())), r"is a pickle.*pickle\.load"),
        ("h.npy", lambda p: np.save(p, np.array([Trap()])), "allow_pickle=True"),
        ("h.mat", lambda p: p.write_text("# Created by Octave 8\n# name: H\n"), "save.'-v7'"),
        ("h.npy", lambda p: np.save(p, np.abs(H) ** 2), "Powers or magnitudes alone cannot"),
        (
            "h.mat",
            lambda p: scipy.io.savemat(p, {"H": cells([H[0], H[0, :5]])}),
            "must have one shape",
        ),
        ("h.mat", lambda p: scipy.io.savemat(p, {"H": QUADRIGA}), "channel_layout = quadriga"),
        ("h.npz", lambda p: np.savez(p, a=H[None], tau=np.ones(3)), "do not fit.*paths.cir"),
        (
            "h.npz",
            lambda p: np.savez(p, a=gaussian(0, 1, 1, 1, 4, 2, 1), tau=[[[0, 80]]]),
            "in seconds",
        ),
    ],
)
def test_what_cannot_be_read_says_how_to_convert_it_or_why_not(tmp_path, name, save, message):
    save(tmp_path / name)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / name)
