"""Trainable tables and codecs, and gradients through the choice of codeword."""

import functools
import itertools

import keras
import numpy as np
import pytest
import scipy.special
from keras import ops
from layers.gradients import MODES, differentiator
from oracles import all_words, gains, gaussian, lmmse_rate
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp
from sionna_cp.backend import keeps_64_bits, like, to_complex, to_numpy

BANDS, TEMPERATURE, NO = (slice(0, 2), slice(2, 3)), 0.2, 0.3


def system(streams=1):
    """Three subcarriers, in a subband of two and a subband of one."""
    return ResourceGrid(1, 3, 30e3, 1, streams), StreamManagement(np.array([[1]]), streams), 2


def channels(seed, count=4, rx=2, ports=4, dtype=np.complex64):
    return gaussian(seed, count, 1, rx, 1, ports, 1, 3, dtype=dtype)


def rows_of(h):
    """Map a layer's channel to [batch, subcarriers, rx, ports]."""
    return np.moveaxis(h[:, 0, :, 0, :, 0], 3, 1)


def sent(layer, h, streams=1, **keywords):
    x = to_complex(*[ops.ones_like(ops.real(h[:, :, :streams, 0, 0]))] * 2)
    return layer(x, h, NO, **keywords)


def lost_gain(layer, h):
    h_eff = sent(layer, h)[1]
    return -ops.mean(ops.real(h_eff) ** 2 + ops.imag(h_eff) ** 2)


def best_gain(h, table):
    each = gains(rows_of(h), table)
    return sum(each[:, band].sum(axis=1).max(axis=1).mean() for band in BANDS) / 6


def soft_precoders(words, groups, known, true, hard):
    """One channel's mean precoders [subbands, ports, streams], from a list of all reports.

    `words` maps a stream and a subband to its candidates. Each group of them has one i1.
    `true` gives the codewords and the channel by which the phases are aligned.
    """
    soft, streams = np.zeros_like(hard), hard.shape[-1]
    rank = words(0, 0).shape[-1]
    for i in range(0, streams, rank):
        scores, own = [], slice(i, i + rank)
        for s, band in enumerate(BANDS):
            w = np.repeat(hard[None, s], len(words(i, s)), axis=0)
            w[..., own] = words(i, s)
            if streams == 1:
                scores.append(gains(known[band], w[..., 0]).sum(0) * 2 / np.sum(abs(known) ** 2))
            else:
                scores.append(np.log(2) * lmmse_rate(known[band] @ w[:, None], NO).sum(1) / 2)
        each = len(scores[0]) // groups
        joint = np.add.outer(*scores) / TEMPERATURE
        joint[np.not_equal.outer(*[np.arange(len(joint)) // each] * 2)] = -np.inf
        chances = scipy.special.softmax(joint)
        for s, band in enumerate(BANDS):
            rows = true[1][band].reshape(-1, hard.shape[1])
            reference = rows.conj().T @ rows @ hard[s][:, own]
            overlaps = np.einsum("cnr,nr->cr", true[0](i, s).conj(), reference)
            turns = overlaps / np.maximum(abs(overlaps), 1e-3 * np.linalg.norm(reference, axis=0))
            soft[s][:, own] = np.einsum("c,cr,cnr->nr", chances.sum(1 - s), turns, words(i, s))
    return soft


def slope_of(function, step=1e-6):
    return (function(step) - function(-step)) / (2 * step)


def check_soft_gradient(codebook, streams, mode, groups=1, candidates=None):
    ports, double = codebook.num_ant, {"rx": max(2, streams), "dtype": np.complex128}
    h, h_hat, along = (channels(seed, 2, ports=ports, **double) for seed in range(3))
    layer, plain = (
        cp.LimitedFeedbackPrecoder(codebook, *system(streams), True, precision="double", **x)
        for x in ({"temperature": TEMPERATURE}, {})
    )
    direction = gaussian(3, h.shape[2], streams, 3, dtype=complex)

    @keeps_64_bits
    def loss(h_hat, h):
        h_eff = sent(layer, h, streams, h_hat=h_hat)[1][:, 0, :, 0, :, 0]
        return ops.sum(ops.real(h_eff * like(direction.conj(), h_eff)))

    value, (by_h_hat, _, *by_table) = differentiator(loss, layer.trainable_weights, mode)(h_hat, h)
    hard = to_numpy(plain.precoder.matrices(plain.search(h_hat, NO)))[:, 0].transpose(0, 3, 1, 2)

    def objective(w, draw):
        h_eff = np.einsum("frp,fps->rsf", rows_of(h)[draw], w[[0, 0, 1]])
        return np.vdot(direction, h_eff).real

    assert value == pytest.approx(objective(hard[0], 0) + objective(hard[1], 1), abs=1e-5)
    table = all_words(codebook)

    def soft_objective(known, words):
        total = 0
        for draw in range(2):

            def listed(words, stream, subband, draw=draw):
                rows = rows_of(h_hat)[draw, BANDS[subband]]
                return words if candidates is None else words[candidates(rows, table)]

            true = functools.partial(listed, table), rows_of(h)[draw]
            arguments = groups, rows_of(known)[draw], true, hard[draw]
            total += objective(soft_precoders(functools.partial(listed, words), *arguments), draw)
        return total

    wanted = slope_of(lambda step: soft_objective(h_hat + step * along, table))
    assert abs(wanted) > 0.01 and np.vdot(by_h_hat, along).real == pytest.approx(wanted, rel=1e-4)
    for found in by_table:
        change = gaussian(4, *table.shape, dtype=complex)

        def moved(step, change=change):
            words = table + step * change
            return words / np.linalg.norm(words, axis=1, keepdims=True)

        wanted = slope_of(lambda step: soft_objective(h_hat, moved(step)))
        assert np.vdot(found[0] + 1j * found[1], change).real == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_the_gradients_of_the_csi_and_the_table_are_those_of_the_soft_objective(mode):
    check_soft_gradient(cp.TableCodebook(gaussian(5, 8, 4), trainable=True), 1, mode)


@pytest.mark.parametrize(("rank", "groups"), [(1, 8), (2, 16)])
def test_subbands_that_share_i1_have_one_softmax_over_whole_reports(rank, groups):
    check_soft_gradient(cp.Type1Codebook(2, rank=rank), rank, "eager", groups)


@pytest.mark.parametrize("mode", MODES[::2])
@pytest.mark.parametrize(("rank", "streams"), [(1, 2), (3, 3)])
def test_several_streams_are_scored_by_their_rate(rank, streams, mode):
    check_soft_gradient(cp.TableCodebook(gaussian(5, 6, 4, rank), trainable=True), streams, mode)


@pytest.mark.parametrize("mode", MODES[::2])
def test_a_large_codebook_has_a_softmax_over_its_shortlist(mode):
    def best_of_each_pile(rows, table):
        order = np.arange(-len(table) // 256 * -256) % len(table)
        piles = gains(rows, table[order, :, 0]).sum(axis=0).reshape(-1, 64)
        return order[64 * piles.argmax(axis=0) + np.arange(64)]

    check_soft_gradient(cp.CPCodebook(8, 4), 1, mode, candidates=best_of_each_pile)


def test_the_outputs_stay_those_of_the_hard_choice_at_any_scale():
    h, h_hat = channels(0), channels(1) * np.float32([1, 1e-12, 0, 1e6]).reshape(4, *[1] * 6)
    soft, hard = (cp.CPPrecoder(*system()[:2], 2, 2, True, temperature=x) for x in (0.05, None))
    for ours, theirs in zip(*(sent(x, h, h_hat=h_hat) for x in (soft, hard)), strict=True):
        np.testing.assert_array_equal(ours, theirs)

    def gradient(layer):
        return differentiator(lambda y, h: ops.sum(ops.abs(sent(layer, h, h_hat=y)[1])))(h_hat, h)

    assert gradient(hard)[1][0] is None and np.isfinite(gradient(soft)[1][0]).all()


@pytest.mark.parametrize(
    ("codebook", "temperature", "message"),
    [
        (cp.CPCodebook(8, 6), 0.1, "more than 262,144"),
        (cp.SumCodebook(4, bits=30), 0.1, "depend on other subbands"),
        (cp.TrackingCodebook(4, bits=6), 0.1, "depend on the last report"),
        (cp.CPCodebook(8, 2), 0, "temperature must be at least"),
        (cp.FeedbackCodec(min, min, num_bits=1, num_ant=8), 0.1, "straight-through quantiser"),
    ],
    ids=repr,
)
def test_a_temperature_is_refused_with_the_reason(codebook, temperature, message):
    with pytest.raises(ValueError, match=message):
        cp.LimitedFeedbackPrecoder(codebook, *system(), temperature=temperature)


@pytest.mark.parametrize("mode", MODES)
def test_a_table_trains_and_the_search_follows_it(mode):
    table, twin = (cp.TableCodebook(gaussian(5, 8, 4), trainable=True) for _ in range(2))
    other, layer = (cp.LimitedFeedbackPrecoder(x, *system(), True) for x in (twin, table))
    h = channels(0, 64) * np.float32([2, 2, 0.1, 0.1])[:, None, None]
    start = -to_numpy(lost_gain(other, h))  # An equal table must not lend its compiled search.
    (variable,) = layer.trainable_weights
    step = differentiator(functools.partial(lost_gain, layer), [variable], mode)
    for _ in range(12):
        loss, (_, gradient) = step(h)
        assert -loss == pytest.approx(best_gain(h, table.table[..., 0]), rel=1e-5)
        variable.assign_sub(0.5 * gradient)
    assert -loss > 1.2 * start and table != twin
    np.testing.assert_allclose(np.linalg.norm(all_words(table), axis=1), 1, atol=1e-6)


def test_a_variable_that_would_be_frozen_draws_a_warning():
    variable = keras.Variable(np.eye(2, dtype="float32"))
    for given in (variable, variable.value):
        with pytest.warns(UserWarning, match="trainable=True"):
            np.testing.assert_array_equal(cp.TableCodebook(given).table[..., 0], np.eye(2))
    with pytest.raises(ValueError, match="normalize must be True for a trainable table"):
        cp.TableCodebook(np.eye(2), normalize=False, trainable=True)


def test_the_layers_of_a_loaded_model_still_share_their_trained_table(tmp_path):
    table = cp.TableCodebook(gaussian(5, 8, 4), trainable=True)
    arrays = [gaussian(1, 4, 1, 1, 1, 3), channels(0)]
    x, h = (keras.Input(y.shape[1:], dtype="complex64") for y in arrays)
    receiver = keras.Model(h, cp.FeedbackQuantizer(table)(cp.CodebookSearch(table, *system())(h)))
    pmi = cp.FeedbackDequantizer(table, 2)(receiver(h))
    model = keras.Model([x, h], cp.CodebookPrecoder(table, *system())(x, pmi))
    (variable,) = model.trainable_weights
    variable.assign(gaussian(6, 2, 8, 4, 1).real)
    model.save(tmp_path / "model.keras")
    loaded = keras.models.load_model(tmp_path / "model.keras")
    np.testing.assert_array_equal(to_numpy(loaded(arrays)), to_numpy(model(arrays)))
    for each in (model, loaded):
        (variable,) = each.trainable_weights
        variable.assign(gaussian(7, 2, 8, 4, 1).real)
    np.testing.assert_array_equal(to_numpy(loaded(arrays)), to_numpy(model(arrays)))


class Turned(cp.Codebook):
    """Two beams on two ports, whose angles are a Keras variable."""

    num_ant, radices = 2, (2,)

    def __init__(self):
        self.weights = keras.Variable(np.float32([0.1, 1.2]))

    def compute(self, pmi, precision):
        angles = ops.take(self.weights, pmi, axis=0)
        parts = ops.stack([ops.cos(angles), ops.sin(angles)], axis=-2)
        return to_complex(parts, 0 * parts)

    def get_config(self):
        return {}


def test_the_variables_of_a_codebook_of_ones_own_are_tracked_and_stored(tmp_path):
    codebook, h = Turned(), channels(0, ports=2)
    model = keras.Sequential([keras.Input(h.shape[1:], dtype="complex64")])
    model.add(cp.CodebookSearch(codebook, *system()))
    before = to_numpy(model(h))
    assert [x is codebook.weights for x in model.trainable_weights] == [True]
    codebook.weights.assign([1.2, 0.1])
    model.save(tmp_path / "model.keras")
    np.testing.assert_array_equal(keras.models.load_model(tmp_path / "model.keras")(h), 1 - before)


@keras.saving.register_keras_serializable("tests")
class Autoencoder(keras.Model):
    """Chooses a precoder for 2 ports with one bit."""

    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.first = keras.layers.Dense(1)
        self.second = keras.layers.Dense(2, bias_initializer="ones")
        self.first.build((None, 4))
        self.second.build((None, 1))
        self.first.kernel.assign([[0.1], [0], [0.5], [0.5]])
        self.second.kernel.assign([[0.5, -0.5]])
        self.built = True

    def encode(self, h, no):
        features = ops.concatenate([ops.abs(h) ** 2 - 1, ops.real(h)], axis=-1)
        soft = ops.sigmoid(self.first(ops.mean(features, axis=(1, 2))))
        return soft + ops.stop_gradient(ops.round(soft) - soft)

    def decode(self, bits):
        return self.second(2 * bits - 1)[:, None, :, None]


def codec_of(model, trainable):
    return cp.FeedbackCodec(model.encode, model.decode, num_bits=1, num_ant=2, trainable=trainable)


@pytest.mark.parametrize("mode", MODES)
def test_a_codecs_gradients_pass_straight_through_its_bits(mode):
    model, h = Autoencoder(), channels(0, 16, ports=2)
    layer = cp.LimitedFeedbackPrecoder(codec_of(model, True), *system()[:2], None, True)
    assert len(layer.trainable_weights) == 4
    loss, found = differentiator(functools.partial(lost_gain, layer), model.weights, mode)(h)
    start = [h.astype(complex), *(x.astype(float) for x in model.get_weights())]

    def soft_bits(h, kernel, bias, *_):
        features = np.concatenate([abs(rows_of(h)) ** 2 - 1, rows_of(h).real], axis=-1)
        return scipy.special.expit(features.mean(axis=(1, 2)) @ kernel + bias)

    def soft_loss(i, change):
        values = [x + change if j == i else x for j, x in enumerate(start)]
        bits = soft_bits(*start).round() + soft_bits(*values) - soft_bits(*start)
        w = (2 * bits - 1) @ values[3] + values[4]
        w /= np.linalg.norm(w, axis=1, keepdims=True)
        return -np.mean(abs(np.einsum("bfrp,bp->bfr", rows_of(values[0]), w)) ** 2)

    assert loss == pytest.approx(soft_loss(0, 0), rel=1e-5)
    for i, gradient in enumerate(found):
        along = gaussian(i, *gradient.shape, dtype=complex)
        along = along.real if i else along
        wanted = slope_of(lambda step, i=i, along=along: soft_loss(i, step * along))
        assert np.vdot(gradient, along).real == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("trainable", [True, False])
def test_a_model_with_a_keras_codec_is_saved_with_its_weights(trainable, tmp_path):
    autoencoder, arrays = Autoencoder(), [gaussian(1, 4, 1, 1, 1, 3), channels(0, ports=2)]
    autoencoder.set_weights([-3 * x + 0.1 for x in autoencoder.get_weights()])
    inputs = [keras.Input(y.shape[1:], dtype="complex64") for y in arrays]
    layer = cp.LimitedFeedbackPrecoder(codec_of(autoencoder, trainable), *system())
    model = keras.Model(inputs, layer(*inputs))
    model.save(tmp_path / "model.keras")
    loaded = keras.models.load_model(tmp_path / "model.keras")
    np.testing.assert_array_equal(to_numpy(loaded(arrays)), to_numpy(model(arrays)))
    assert len(model.trainable_weights) == len(loaded.trainable_weights) == 4 * trainable
    assert len(autoencoder.trainable_weights) == 4


def test_a_trainable_codec_must_keep_to_tensors():
    ends = (lambda h, no: np.ones((len(h), 1)), Autoencoder().decode)
    codec = cp.FeedbackCodec(*ends, num_bits=1, num_ant=2, trainable=True)
    with pytest.raises(ValueError, match="encode must give a tensor with trainable=True"):
        sent(cp.LimitedFeedbackPrecoder(codec, *system()), channels(0, ports=2))


@pytest.mark.backend("tensorflow")
def test_trained_objects_run_as_schemes_with_their_weights_of_the_moment(tmp_path):
    table, autoencoder = cp.TableCodebook([[1, 1], [1, 1j]], trainable=True), Autoencoder()
    ports = [cp.TableCodebook(np.eye(2)[::-1]), table, codec_of(autoencoder, True)]
    link = {"channel": "rayleigh", "ports": 2, "resource_blocks": 1, "perfect_csi": True}
    scenario = cp.Scenario(schemes=ports[1:2], snr_db=[5], slots=32, uncoded=True, **link)
    early = cp.run(scenario)
    table.table = np.eye(2)[..., None]
    autoencoder.set_weights(
        [np.float32(x) for x in ([[1], [-1], [0], [0]], [0], [[1, -1]], [1, 1])]
    )
    rows = cp.run(scenario.replace(schemes=ports), tmp_path).rows()
    for ours, theirs in itertools.pairwise(rows):
        assert ours["gain_db"] == pytest.approx(theirs["gain_db"], abs=1e-4)
    assert cp.run(early.scenario).rows() == early.rows() != rows[1:2]
