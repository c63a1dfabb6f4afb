import keras
import numpy as np
import pytest
from keras import ops
from oracles import gaussian
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp

GRID = ResourceGrid(1, 9, 30e3, 2, 2, num_guard_carriers=(1, 0))
# Each of two transmitters serves two of four receivers.
STREAMS = StreamManagement(np.array([[0, 1], [1, 0], [1, 0], [0, 1]]), 2)
X, H = gaussian(0, 5, 2, 2, 1, 9), gaussian(1, 5, 4, 2, 2, 2, 1, 9)


def stronger_port(h, no):
    """One bit for each of two subbands."""
    power = ops.sum(ops.reshape(ops.abs(h) ** 2, (-1, 2, 8, 2)), axis=2)
    return power[..., 1] > power[..., 0]


def that_port(bits):
    return 1e-30 * ops.stack([1 - bits, bits], axis=2)[..., None]


def layer_of(encode=stronger_port, decode=that_port, **keywords):
    codec = cp.FeedbackCodec(encode, decode, **{"num_bits": 2, "num_ant": 2} | keywords)
    return cp.LimitedFeedbackPrecoder(codec, GRID, STREAMS, 4, True, zero_forcing=True)


@pytest.fixture(scope="module")
def wanted():
    ports = cp.TableCodebook(np.eye(2))
    return cp.LimitedFeedbackPrecoder(ports, GRID, STREAMS, 4, True, zero_forcing=True)(X, H)


def test_a_codec_that_is_a_codebook_precodes_like_it(wanted):
    for ours, theirs in zip(layer_of()(X, H), wanted, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.backend("tensorflow")
def test_it_is_traced_if_it_can_be(wanted):
    import tensorflow as tf

    specs = [tf.TensorSpec([None, *y.shape[1:]], y.dtype) for y in (X, H)]

    def traced(layer, **options):
        return tf.function(lambda x, h: layer(x, h), specs, **options)(X, H)

    np.testing.assert_allclose(traced(layer_of(), jit_compile=True)[1], wanted[1], atol=1e-5)
    with pytest.raises(ValueError, match="encode cannot be traced"):
        traced(layer_of(lambda h, no: np.asarray(h)[:, 0, 0].real > 0))
    with pytest.raises(tf.errors.InvalidArgumentError, match="encode must give zeros and ones"):
        traced(layer_of(lambda h, no: ops.abs(h[:, 0, 0])))


@pytest.mark.backend("tensorflow")
def test_keras_models_take_the_channel_with_the_noise_or_alone(wanted):
    class Both(keras.Model):
        def call(self, h, no):
            return stronger_port(h * ops.cast(no[:, None, None, None], h.dtype), no)

    h, no = keras.Input((8, 2, 2), dtype="complex64"), keras.Input(())
    alone = keras.layers.Lambda(lambda h: stronger_port(h, None), output_shape=(2,))
    decode = keras.Sequential([keras.layers.Lambda(that_port)])
    for encode in (keras.Model(h, alone(h)), keras.Model([h, no], Both()(h, no)), Both(), alone):
        np.testing.assert_allclose(layer_of(encode, decode)(X, H, 0.1)[1], wanted[1], atol=1e-5)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"encode": lambda h, no: np.ones((len(h), 3))}, r"encode must give .*num_bits = 2.*3\)"),
        ({"encode": lambda h, no: np.ones((1, 2))}, r"encode must give \[batch = 20"),
        ({"encode": lambda h, no: np.full((len(h), 2), -1)}, "encode .* zeros and ones, got -1"),
        ({"encode": lambda h, no: np.full((len(h), 2), np.nan)}, "encode .* ones, got nan"),
        ({"encode": lambda h, no: h[:, 0, 0]}, "encode .* ones, got complex64"),
        ({"encode": lambda h, no: None}, "encode must give one array of numbers, got NoneType"),
        ({"decode": lambda b: np.ones((len(b), 3, 2, 1))}, "decode .* subbands = 1 or 2"),
        ({"decode": lambda b: np.ones((len(b), 2, 2))}, r"decode .* rank = 1\], got shape"),
        ({"decode": lambda b: np.full((len(b), 1, 2, 1), np.nan)}, "decode .* finite"),
        ({"decode": lambda b: np.zeros((len(b), 1, 2, 1))}, "decode .* some power"),
        ({"decode": "model.keras"}, "decode must be a function"),
        ({"encode": keras.Sequential}, "encode must be a model, got the class Sequential"),
        ({"num_ant": 4}, "num_tx_ant = 4"),
        ({"rank": 2}, "as many streams as the codec's rank = 2, got 1"),
    ],
)
def test_faults_name_the_function(parts, message):
    with pytest.raises(ValueError, match=message):
        layer_of(**parts)(X, H)


def test_it_says_that_it_cannot_be_saved():
    with pytest.raises(ValueError, match="Save the codec's own models"):
        layer_of().get_config()
