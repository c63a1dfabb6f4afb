"""The time that the feedback layers add to a slot with Sionna's receiver, all under XLA."""

import numpy as np
import tensorflow as tf
from measure import print_row, timed
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_cp as cp
from sionna_cp.channels.slots import SlotDrawer
from sionna_cp.link.outcomes import Point
from sionna_cp.link.simulator import Simulator
from sionna_cp.link.transmitter import Transmitter
from sionna_cp.scenarios.resolving import resolve

setup = resolve(cp.Scenario(schemes=["random"], decoder="sionna"))
simulator, draw = Simulator(setup.stages), SlotDrawer(setup.stages.channel)
_, _, slot_seconds = timed(lambda: simulator.run(setup.values, 0, [Point(0, 0.0)]), repeats=5)
(slots,) = draw(setup.batch_size, draw.tables(setup.values.motion))
x = Transmitter(setup.stages.judge.block)(setup.batch_size, slots.key).x
print(f"A slot with a random beam takes {1e3 * slot_seconds / setup.batch_size:.2f} ms.")

# The layers get the whole 14 x 72 grid, as in a user's model, and also give h_eff.
print_row("Codebook", "Subbands", "Share of a slot")
for codebook, subband_size in [
    (cp.Type1Codebook(4), None),
    (cp.CPCodebook(8, 2), None),
    (cp.CPCodebook(8, 4), None),
    (cp.CPCodebook(8, 6), None),
    (cp.CPCodebook(8, 4), 24),
]:
    grid = ResourceGrid(14, 72, 30e3)
    layer = cp.LimitedFeedbackPrecoder(
        codebook, grid, StreamManagement(np.ones((1, 1)), 1), subband_size, True
    )
    compiled = tf.function(layer, jit_compile=True)
    _, _, seconds = timed(lambda: compiled(x, slots.actual)[1].numpy(), repeats=10)  # noqa: B023
    print_row(repr(codebook), layer.search.num_subbands, f"{seconds / slot_seconds:.1%}")
