"""A codec in the studies, against the codebook that it imitates."""

import concurrent.futures
import pickle

import numpy as np
import pytest
from oracles import gains, gaussian
from sionna.phy import config

import sionna_cp as cp

WORDS = gaussian(0, 8, 4) / np.linalg.norm(gaussian(0, 8, 4), axis=1, keepdims=True)
LINK = cp.Scenario(
    channel="rayleigh", ports=4, resource_blocks=1, snr_db=[4], slots=100, batch_size=64
)


class Table:
    def __init__(self, words=WORDS):
        self.words = words.copy()

    def encode(self, h, no):
        best = gains(h.reshape(len(h), -1, 4), self.words).argmax(axis=1)
        h[:] = 0  # No other scheme may notice.
        return best[:, None] >> np.arange(3)[::-1] & 1

    def decode(self, bits):
        return 7 * self.words[(bits @ [4, 2, 1]).astype(int), None, :, None]

    def codec(self):
        return cp.FeedbackCodec(self.encode, self.decode, num_bits=3, num_ant=4)


@pytest.mark.parametrize(
    "options",
    [
        {"study": "gain", "snr_db": None, "resource_blocks": None},
        {"feedback_ber": 0.1, "feedback_delay": 4, "speed_kmh": 30, "power_limit": "antenna"},
        {"harq": 4},
        {"link_adaptation": True, "streams": 1},
        {"users": 3, "study": "gain"},
    ],
    ids=str,
)
def test_a_codec_that_is_a_codebook_gives_its_counts(options):
    schemes = [Table().codec(), cp.TableCodebook(WORDS)]
    ours, theirs = cp.run(LINK.replace(schemes=schemes, **options)).rows()
    numbers = {name for name, x in theirs.items() if isinstance(x, int | float)} - {"certified"}
    for name in numbers:
        assert ours[name] == pytest.approx(theirs[name], rel=1e-3), name
    assert ours["feedback_bits"] == 3 and ours["certified"] is None


def test_each_subband_and_stream_gets_its_column_and_the_noise_is_the_points(tmp_path):
    h, noises = gaussian(1, 1, 2, 4, 288), set()
    np.save(tmp_path / "h.npy", h)
    w = gaussian(2, 6, 4, 2)

    def encode(h, no):
        noises.update(no.tolist())
        return np.zeros((len(h), 1))

    codec = cp.FeedbackCodec(
        encode, lambda bits: np.repeat([w], len(bits), 0), num_bits=1, num_ant=4, rank=2
    )
    scenario = cp.Scenario(
        study="gain", channel_file=tmp_path / "h.npy", channel_axes="draws,rx,tx,subcarriers",
        subband_rbs=4, streams=2, schemes=[codec], snr_db=[0], perfect_csi=True,
    )  # fmt: skip
    (row,) = cp.run(scenario).rows()
    unit = np.repeat(w / np.linalg.norm(w, axis=1, keepdims=True), 48, axis=0)
    wanted = np.sum(np.abs(np.moveaxis(h[0], 2, 0) @ unit) ** 2) / 576 / np.mean(np.abs(h) ** 2)
    assert 10 ** (row["gain_db"] / 10) == pytest.approx(wanted, rel=1e-4) and 1.0 in noises


def test_link_adaptation_takes_the_first_column_for_one_stream():
    table = Table()

    def decode(bits):
        return table.decode(bits).repeat(2, axis=-1)  # A second stream is then of no use.

    codec = cp.FeedbackCodec(table.encode, decode, num_bits=3, num_ant=4, rank=2)
    scenario = LINK.replace(link_adaptation=True, snr_db=[15])
    (ours,) = cp.run(scenario.replace(schemes=[codec])).rows()
    (theirs,) = cp.run(scenario.replace(schemes=[table.codec()], streams=1)).rows()
    assert ours["mean_streams"] == 1 and ours["gain_db"] == pytest.approx(theirs["gain_db"])
    with pytest.raises(ValueError, match="rank must equal streams = 2, got 1"):
        cp.run(scenario.replace(schemes=[table.codec()]))


def test_a_stored_run_knows_it_by_its_behaviour(tmp_path):
    table, scenario = Table(), LINK.replace(study="gain", snr_db=None, resource_blocks=None)
    first = cp.run(scenario.replace(schemes=[table.codec()]))
    cp.run(scenario.replace(schemes=[table.codec()], slots=37), tmp_path)
    table.words[5, 0] += 1e-3
    with pytest.raises(ValueError, match="or other arguments or weights"):
        cp.run(scenario.replace(schemes=[table.codec()]), tmp_path)
    # The compiled run still holds the object that has since changed.
    table.words[:] = WORDS[0]
    twin = pickle.loads(pickle.dumps(Table().codec()))
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        cp.run(scenario.replace(schemes=[twin]), tmp_path, executor=executor)
    assert cp.load_result(tmp_path).rows() == first.rows()


def test_two_codecs_of_one_size_are_told_apart():
    good, poor = Table().codec(), Table(WORDS[[0, 1] * 4]).codec()
    result = cp.run(LINK.replace(schemes=[poor, good], snr_db=[0, 4, 8]))
    assert result.snr_at_bler(good, 0.5) < result.snr_at_bler(poor, 0.5) - 1


def test_a_worker_that_has_other_weights_is_refused():
    table = Table()

    class Untrained(concurrent.futures.ThreadPoolExecutor):
        def submit(self, *job):
            table.words = WORDS[::-1]
            return super().submit(*job)

    with Untrained(1) as executor, pytest.raises(ValueError, match=r"encode of .* other answers"):
        cp.run(LINK.replace(schemes=[table.codec()]), executor=executor)


def test_a_label_gives_way_to_a_built_in_scheme():
    codec = Table().codec()
    codec.label = "mrt"
    rows = cp.run(LINK.replace(schemes=[codec, "mrt"])).rows()
    assert [(row["scheme"], row["feedback_bits"]) for row in rows] == [("mrt #1", 3), ("mrt", None)]


def test_only_bits_pass():
    kept = []

    def encode(h, no):
        kept[:] = h[:, 0, 0].conj()
        return np.zeros((len(h), 1))

    codec = cp.FeedbackCodec(
        encode, lambda _: np.array(kept)[:, None, :, None], num_bits=1, num_ant=4
    )
    with pytest.raises(ValueError, match="decode must depend on each report's bits alone"):
        cp.run(LINK.replace(schemes=[codec]))


def test_a_fault_in_a_later_batch_names_the_function(tmp_path):
    table = Table()

    def encode(h, no):
        return table.encode(h, no) * (np.nan if len(h) == 64 else 1)

    codec = cp.FeedbackCodec(encode, table.decode, num_bits=3, num_ant=4)
    with pytest.raises(ValueError, match="encode must give zeros and ones, got nan"):
        cp.run(LINK.replace(schemes=[codec]))
    with pytest.raises(ValueError, match="num_ant must equal ports = 8, got 4"):
        cp.run(LINK.replace(schemes=[codec], ports=8))


def test_a_link_takes_a_codec_that_can_be_traced():
    from keras import ops

    codec = cp.FeedbackCodec(
        lambda h, no: ops.abs(h[:, 0, 0, 1:]) > ops.abs(h[:, 0, 0, :1]),
        lambda bits: ops.stack([1 - bits, bits], axis=2)[..., None],
        num_bits=1,
        num_ant=2,
    )
    scenario = LINK.replace(ports=2, rx=1, uncoded=True, perfect_csi=True, modulation="qpsk")
    config.seed = 1
    bits, decided = cp.Link(scenario, codec)(2000, 0.0)
    # The better of two Rayleigh branches, in closed form.
    wanted = 0.5 - np.sqrt(1 / 2) + np.sqrt(1 / 3) / 2
    assert (bits != decided).numpy().mean() == pytest.approx(wanted, rel=0.1)


@pytest.mark.parametrize("kind", ["codec", "table", "eigenvectors"])
def test_a_missing_conjugate_draws_a_warning(kind, tmp_path):
    beams = np.exp(1j * np.outer(np.linspace(1.2, 1.9, 8), np.arange(4))) / 2  # All to one side.
    h = beams.conj()[np.arange(200) % 8] + 0.1 * gaussian(3, 200, 4)

    def warnings_for(is_right):
        words, channels, table = beams, h, Table(beams)
        if not is_right and kind == "codec":
            table.decode = lambda bits: Table(beams).decode(bits).conj()
        elif not is_right:
            words, channels = (beams.conj(), h) if kind == "table" else (beams, h.conj())
        np.save(tmp_path / "h.npy", channels)
        scheme = table.codec() if kind == "codec" else cp.TableCodebook(words)
        scenario = cp.Scenario(study="gain", channel_file=tmp_path / "h.npy", schemes=[scheme])
        return " ".join(cp.run(scenario).warnings())

    assert not warnings_for(True)
    with pytest.warns(UserWarning):
        assert "dB more with its precoders conjugated" in warnings_for(False)


def test_a_codec_that_depends_on_its_batch_is_told_so():
    def encode(h, no):
        power = np.abs(h[:, 0, 0, :3])
        return power > np.median(power, axis=0) * np.linspace(0, 2, len(h))[:, None]

    codec = cp.FeedbackCodec(encode, Table().decode, num_bits=3, num_ant=4)
    with pytest.raises(ValueError, match="encode must treat each row of a batch alone"):
        cp.run(LINK.replace(schemes=[codec]))
