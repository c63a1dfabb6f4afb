import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
from oracles import all_cp_words, gains, gaussian

import sionna_cp as cp
from sionna_cp.channels.files.source import FileSource

H = gaussian(0, 11, 5, 2, 4, dtype=complex)  # [draws, subcarriers, rx, tx]


def read(path, **options):
    """Every draw as [draws, subcarriers, rx, tx], in the file's order."""
    channels = FileSource(cp.Scenario(study="gain", channel_file=path, **options))
    draws = np.arange(channels.draws)
    h = channels.draw(channels.draws, 0).h[np.argsort(draws * channels._order._stride % len(draws))]
    return h[:, :, :, 0].transpose(0, 3, 1, 2)


def unit_power(h):
    return h / np.sqrt(np.mean(np.abs(h) ** 2))


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            pairs = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
            stored = file.create_dataset(name, data=pairs, compression="gzip")
            stored.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize(
    ("name", "save", "options"),
    [
        ("h.npy", lambda p: np.save(p, H.astype(np.complex64)), {}),
        ("h.npy", lambda p: np.save(p, np.asfortranarray(H * 1e-200).astype(">c16")), {}),
        ("h.npy", lambda p: np.save(p, H.transpose(0, 2, 3, 1)[:, None, :, None, :, None]), {}),
        ("h.npy", lambda p: np.save(p, H.T), {"channel_axes": "TX, rx, subcarriers, draws"}),
        ("h.npy", lambda p: np.save(p, H[..., [0, 2, 1, 3]]), {"port_order": "pol,column"}),
        ("h.npy", lambda p: np.save(p, H[..., [3, 0, 1, 2]]), {"port_order": "1,2,3,0"}),
        ("h.npz", lambda p: np.savez_compressed(p, f=np.ones(5), h=H * 1e200, note={"a": 1}), {}),
        ("h.npz", lambda p: np.savez(p, g=H.conj(), h=H), {"channel_variable": "h"}),
        ("h.mat", lambda p: scipy.io.savemat(p, {"H": H, "fc": 3.5e9, "j": 1j, "by": "me"}), {}),
        ("h.mat", lambda p: scipy.io.savemat(p, {"data": {"H": H, "fc": 1}}), {}),
        ("h.mat", lambda p: save_v73(p, H=H * 1e-7), {}),
    ],
)
def test_how_a_file_is_stored_changes_nothing(tmp_path, name, save, options):
    save(tmp_path / name)
    np.testing.assert_allclose(read(tmp_path / name, **options), unit_power(H), atol=1e-6)


def test_two_and_three_axes(tmp_path):
    for h, wanted in [(H[:, 0], H[:, :1]), (H[:, 0, 0], H[:, :1, :1])]:
        np.save(tmp_path / "h.npy", h)
        np.testing.assert_allclose(read(tmp_path / "h.npy"), unit_power(wanted), atol=1e-6)


def truncated(save):
    def write(path):
        save(path)
        path.write_bytes(path.read_bytes()[:-900])

    return write


@pytest.mark.parametrize(
    ("name", "save", "message"),
    [
        ("h.npy", lambda p: None, "No such file"),
        ("h.npy", lambda p: p.write_text("1,2,3"), "is not a .npy, .npz or MATLAB"),
        ("h.npy", lambda p: np.save(p, np.where(H[7, 1, 1, 1] == H, np.nan, H)), "NaN.* draw 7"),
        ("h.npy", lambda p: np.save(p, H[:0]), "empty array"),
        ("h.npy", lambda p: np.save(p, 0 * H), "only zeros"),
        ("h.npy", lambda p: np.save(p, H.real), "no complex array"),
        ("h.npy", lambda p: np.save(p, np.array([H, None], object)), "pickled objects are not"),
        ("h.npy", lambda p: np.save(p, H[None]), "Name each of its 5 axes"),
        ("h.npy", lambda p: np.save(p, gaussian(0, 8, 300)), "at most 256 tx.*channel_axes"),
        ("h.npz", lambda p: np.savez(p, a=H, b=H), r"several complex arrays: a \[11, 5, 2, 4\], b"),
        ("h.npy", truncated(lambda p: np.save(p, H)), "Cannot read"),
        ("h.npz", truncated(lambda p: np.savez(p, H)), "Cannot read"),
        ("h.mat", truncated(lambda p: scipy.io.savemat(p, {"H": H})), "Cannot read"),
        ("h.mat", truncated(lambda p: save_v73(p, H=H)), "Cannot read"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, name, save, message):
    save(tmp_path / name)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / name)


def test_a_large_npy_is_read_in_pieces_that_keep_their_relative_scale(tmp_path):
    h = np.lib.format.open_memmap(tmp_path / "h.npy", "w+", np.complex64, (20_000, 64, 2, 8))
    h[:10_000], h[10_000:] = 1, 3
    h.flush()
    tracemalloc.start()
    channels = FileSource(cp.Scenario(channel_file=tmp_path / "h.npy"))
    batch = channels.draw(100, 0).h
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < h.nbytes / 2
    values, counts = np.unique(
        (batch[:, 0, 0, 0, 0].real * np.sqrt(5)).round(4), return_counts=True
    )
    assert values.tolist() == [1, 3] and abs(counts[0] - 50) <= 2


def test_gain_and_compare_run_on_a_file(tmp_path):
    np.save(tmp_path / "h.npy", H * 1e-6)
    rows = unit_power(H).reshape(11, 10, 4)
    wanted = 10 * np.log10(gains(rows, all_cp_words(4, 2, 5)).max(axis=-1).mean() / 5)
    scenario = cp.Scenario(channel_file=tmp_path / "h.npy", schemes=["cp:k=2"], batch_size=4)
    (row,) = cp.run(scenario.replace(study="gain")).rows()
    assert (row["slots"], row["gain_db"]) == (11, pytest.approx(wanted, abs=1e-4))

    link = {"uncoded": True, "snr_db": [-5, 50], "slots": 22, "csi_rs_density": 12}
    low, high = cp.run(scenario.replace(**link)).rows()
    assert low["ber"] > 0.1 and high["bit_errors"] == 0
    assert high["gain_db"] == pytest.approx(wanted, abs=1e-3)
    with pytest.raises(ValueError, match="ports must be 4 to fit the given channels, got 8"):
        cp.run(scenario.replace(ports=8))


@pytest.mark.filterwarnings("ignore:In the channel file")
def test_the_code_corrects_a_dead_subcarrier(tmp_path):
    h = gaussian(1, 8, 12, 1, 2)
    h[:, 6] = 0
    np.save(tmp_path / "h.npy", h)
    options = {"schemes": ["type1"], "perfect_csi": True, "snr_db": [30, 60], "slots": 8}
    result = cp.run(cp.Scenario(channel_file=tmp_path / "h.npy", **options))
    assert [row["bit_errors"] for row in result.rows()] == [0, 0]
