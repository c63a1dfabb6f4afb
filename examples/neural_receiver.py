"""A small neural receiver and its constellation, trained together through the precoder."""

import sys

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import channel, config, mimo, ofdm

from sionna_cp import CPPrecoder

config.seed = 1
keras.utils.set_random_seed(1)
BATCH, SUBCARRIERS, SYMBOLS, NOISE = 64, 12, 8, 0.2

grid = ofdm.ResourceGrid(1, SUBCARRIERS, 30e3)
precoder = CPPrecoder(grid, mimo.StreamManagement(np.array([[1]]), 1), 2, None, True)
draw_channel = channel.GenerateOFDMChannel(channel.RayleighBlockFading(1, 1, 1, 4), grid)
apply_channel = channel.ApplyOFDMChannel()
constellation = keras.Variable(keras.random.normal((SYMBOLS, 2)))
receiver = keras.Sequential(
    [keras.Input((SUBCARRIERS, 3)), keras.layers.Dense(32, "relu"), keras.layers.Dense(SYMBOLS)]
)
weights = [constellation, *receiver.trainable_variables]
optimizer = keras.optimizers.Adam(0.02)


@tf.function
def train_step():
    sent = config.tf_rng.uniform([BATCH, SUBCARRIERS], 0, SYMBOLS, tf.int32)
    h = draw_channel(BATCH)
    with tf.GradientTape() as tape:
        points = constellation / tf.sqrt(2 * tf.reduce_mean(tf.square(constellation)))
        x = tf.gather(tf.complex(points[:, 0], points[:, 1]), sent)[:, None, None, None]
        x_precoded, h_eff = precoder(x, h)
        y = apply_channel(x_precoded, h, NOISE)[:, 0, 0, 0]
        h_eff = h_eff[:, 0, 0, 0, 0, 0]
        features = tf.stack([tf.math.real(y / h_eff), tf.math.imag(y / h_eff), tf.abs(h_eff)], -1)
        loss = keras.losses.SparseCategoricalCrossentropy(True)(sent, receiver(features))
    optimizer.apply(tape.gradient(loss, weights), weights)
    return loss


losses = [float(train_step()) for _ in range(100 if "--quick" in sys.argv else 1000)]
print(f"The loss fell from {losses[0]:.2f} to {np.mean(losses[-10:]):.2f}.")
