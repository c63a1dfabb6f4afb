"""Trains a 6-bit codebook, and a denoiser in front of the search, and tests both on new draws."""

import sys

import keras
import numpy as np
import tensorflow as tf
from keras import layers, ops
from sionna.phy import mimo, ofdm

import sionna_cp as cp

BLOCKS, PORTS, CSI_RS_SNR_DB = 24, 8, -15
TRAINING_DRAWS, TEST_DRAWS, EPOCHS = 32_768, 8_192, 10
scenario = cp.Scenario(
    study="gain", channel="cdl-c", sector_deg=120, resource_blocks=BLOCKS, snr_db=[CSI_RS_SNR_DB]
)
if "--quick" in sys.argv:
    scenario = scenario.replace(channel="cdl-c-narrowband")
    TRAINING_DRAWS, TEST_DRAWS, EPOCHS = 2_048, 1_024, 4

# The grid holds only the subcarriers that carry a CSI-RS, one for each resource block.
system = ofdm.ResourceGrid(1, BLOCKS, 360e3), mimo.StreamManagement(np.array([[1]]), 1)


def draw(scenario, count, snr_db=None):
    """Return true channels, or given an SNR their estimates, on the axes of Sionna's channels."""
    h = cp.sample_channels(scenario, count, snr_db=snr_db)
    return np.moveaxis(h, 1, -1)[:, None, :, None, :, None]


def precoder_of(codebook, **options):
    return cp.LimitedFeedbackPrecoder(codebook, *system, return_effective_channel=True, **options)


def gains(precoder, h, h_hat):
    """Return the gain on each true channel, of the codeword that was chosen for `h_hat`."""
    _, h_eff = precoder(ops.ones_like(h[:, :, :1, 0, 0]), h, h_hat=h_hat)
    return ops.sum(ops.real(h_eff * ops.conj(h_eff)), axis=(1, 2, 3, 4, 5, 6)) / BLOCKS


def train(precoder, denoiser, h, h_hat, rate):
    """Raise the mean gain, by the weights of the precoder's codebook and of the denoiser."""
    weights = precoder.trainable_weights + denoiser.trainable_weights
    batches = tf.data.Dataset.from_tensor_slices((h, h_hat)).shuffle(len(h)).batch(128)
    schedule = keras.optimizers.schedules.CosineDecay(rate, EPOCHS * len(batches))
    optimizer = keras.optimizers.Adam(schedule)

    @tf.function(jit_compile=True)
    def step(h, h_hat):
        with tf.GradientTape() as tape:
            loss = -ops.mean(gains(precoder, h, denoiser(h_hat)))
        optimizer.apply(tape.gradient(loss, weights), weights)

    for batch in batches.repeat(EPOCHS):
        step(*batch)


class Denoiser(keras.Model):
    """A linear filter across the subcarriers of each antenna pair, which starts as the identity."""

    def __init__(self):
        super().__init__()
        self.filter = self.add_weight((2, BLOCKS, BLOCKS), "zeros")

    def call(self, h):
        return h + ops.matmul(h, tf.complex(self.filter[0], self.filter[1]))


def compare(title, candidates):
    """Print each gain, and its difference from the first with a 95% confidence interval."""
    print(f"\n{title}")
    each = {name: np.array(gain, float) for name, gain in candidates.items()}
    first = next(iter(each.values()))
    for name, gain in each.items():
        margin = 1.96 * np.std(gain / gain.mean() - first / first.mean()) / np.sqrt(len(gain))
        lead = f"{10 * np.log10(gain.mean() / first.mean()):+.2f} +- {4.34 * margin:.2f} dB"
        print(f"  {name:32} {10 * np.log10(gain.mean()):5.2f} dB  {lead}")
    return {name: 10 * np.log10(gain.mean()) for name, gain in each.items()}


keras.utils.set_random_seed(0)
h, ls = (draw(scenario, TRAINING_DRAWS, snr_db) for snr_db in (None, CSI_RS_SNR_DB))
panel_code = cp.CPCodebook.for_panel(PORTS // 2, bits=6)
type1, panel = precoder_of(cp.Type1Codebook(PORTS // 2)), precoder_of(panel_code)

# 1. The table needs no temperature: each codeword learns from the channels that choose it.
table = cp.TableCodebook(panel_code.codewords(np.arange(panel_code.size)[:, None]), trainable=True)
learned = precoder_of(table)
train(learned, layers.Identity(), h, h, rate=0.01)

# 2. The denoiser acts only through the choice of codeword, so it needs a temperature.
denoiser = Denoiser()
train(precoder_of(panel_code, temperature=0.02), denoiser, h, ls, rate=0.02)

# Another seed gives draws that the training has not seen.
tests = {"Trained channel": scenario.replace(seed=1)}
if "--quick" not in sys.argv:
    tests["UMa, not trained on"] = scenario.replace(seed=1, channel="uma")
codebooks_db, estimators_db = {}, {}
for name, test in tests.items():
    h, ls = (draw(test, TEST_DRAWS, snr_db) for snr_db in (None, CSI_RS_SNR_DB))
    wiener = draw(test.replace(estimator="wiener"), TEST_DRAWS, CSI_RS_SNR_DB)
    codebooks = {"Panel CP, the start": panel, "Trained table": learned, "Type-I": type1}
    codebooks_db[name] = compare(
        f"{name}, with perfect CSI", {label: gains(x, h, h) for label, x in codebooks.items()}
    )
    estimates = {"LS": ls, "denoiser": denoiser(ls), "Wiener filter": wiener}
    estimators_db[name] = compare(
        f"{name}, with a CSI-RS at {CSI_RS_SNR_DB} dB",
        {
            f"{label}, {estimator}": gains(precoder, h, h_hat)
            for label, precoder in (("Panel CP", panel), ("Type-I", type1))
            for estimator, h_hat in estimates.items()
        },
    )

# The trained table is a scheme like any other, here with the data decoded.
link = tests["Trained channel"].replace(study="compare", snr_db=[0, 1, 2, 3, 4], slots=256)
if "--quick" not in sys.argv:
    print(f"\n{cp.run(link.replace(schemes=['type1', 'cp:bits=6', table])).summary()}")
