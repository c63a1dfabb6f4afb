"""Trains a small autoencoder on UMa, and compares it with eType-II and sums at equal bits.

So small a model, trained for minutes, is no measure of learned feedback in general.
"""

import sys

import keras
import numpy as np
from keras import layers, ops

import sionna_cp as cp

PORTS, SUBBANDS, BITS, WIDTH = 8, 13, 57, 64
DRAWS, EPOCHS = 60_000, 24
RIVALS = ["type1", "etype2:combination=1", f"sum:bits={BITS}"]
trained_on = cp.Scenario(
    study="gain", channel="uma", resource_blocks=52, subband_rbs=4, snr_db=[20], slots=1024
)
unseen = trained_on.replace(channel="cdl-c", sector_deg=120, delay_spread_ns=300)
if "--quick" in sys.argv:
    trained_on = unseen = trained_on.replace(channel="rayleigh", slots=64)
    DRAWS, EPOCHS, WIDTH, RIVALS = 2048, 6, 32, ["random"]


def covariances(h):
    """Map [batch, subcarriers, rx, ports] to real parts over imaginary, for each subband."""
    h = h.reshape(len(h), SUBBANDS, -1, PORTS)
    r = h.conj().mT @ h / h.shape[2]
    return np.concatenate([r.real, r.imag], axis=2)


def hard(x):
    """Bits, with the gradient of the soft values."""
    return x + ops.stop_gradient(ops.round(x) - x)


def lost_gain(r, w):
    """Minus w^H R w, for unit columns [batch, subbands, 2 ports] of real and imaginary parts."""
    a, b = ops.split(ops.normalize(w), 2, axis=-1)
    real, imag = ops.split(r, 2, axis=2)
    outer = a[..., None] * a[:, :, None] + b[..., None] * b[:, :, None]
    return -ops.sum(real * outer + 2 * imag * b[..., None] * a[:, :, None], axis=(2, 3))


def mixer(inputs, blocks):
    """Mix [batch, subbands, WIDTH] in turns across the subbands, and within each."""
    x = inputs
    for _ in range(blocks):
        across = layers.EinsumDense("bsw,st->btw", (SUBBANDS, WIDTH))
        x += across(layers.LayerNormalization()(x))
        x += layers.Dense(WIDTH)(layers.Dense(2 * WIDTH, "relu")(layers.LayerNormalization()(x)))
    return x


keras.utils.set_random_seed(0)
r, bits = keras.Input((SUBBANDS, 2 * PORTS, PORTS)), keras.Input((BITS,))
x = mixer(layers.Dense(WIDTH)(layers.Reshape((SUBBANDS, -1))(r)), 2)
x = layers.BatchNormalization(momentum=0.9)(layers.Dense(BITS)(layers.Flatten()(x)))
encoder = keras.Model(r, layers.Lambda(hard)(ops.sigmoid(x)))
x = layers.Reshape((SUBBANDS, WIDTH))(layers.Dense(SUBBANDS * WIDTH)(2 * bits - 1))
decoder = keras.Model(bits, layers.Dense(2 * PORTS)(mixer(x, 2)))

data = covariances(cp.sample_channels(trained_on, DRAWS))
model = keras.Sequential([encoder, decoder])
rate = keras.optimizers.schedules.CosineDecay(4e-3, EPOCHS * DRAWS // 128)
model.compile(keras.optimizers.AdamW(rate, weight_decay=0.05), lost_gain)
model.fit(data, data, 128, EPOCHS, verbose=2, validation_split=0.02)


def encode(h, no):
    return ops.round(encoder(covariances(h)))


def decode(bits):
    real, imag = np.split(np.asarray(decoder(bits)), 2, axis=-1)
    return (real + 1j * imag)[..., None]


codec = cp.FeedbackCodec(encode, decode, num_bits=BITS, num_ant=PORTS, label="Autoencoder")
results = [cp.run(x.replace(schemes=[*RIVALS, codec])) for x in (trained_on, unseen)]
for result in results:
    best = max(result.rows(), key=lambda row: row["gain_db"])
    print(f"{result.summary()}\n\nThe most gain: {best['label']}.\n")
print(__doc__.splitlines()[-1])
