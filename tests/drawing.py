"""The channels of a scenario, as a study draws them."""

import numpy as np
from frameworks import KEY, tensor
from keras import tree

from sionna_cp.backend.randomness import seeded
from sionna_cp.channels.catalog import open_source
from sionna_cp.channels.rays import Rays
from sionna_cp.channels.slots import SlotDrawer


def transmissions(scenario, count, model=None, batch=0):
    """The `Slots` of each of a block's transmissions."""
    source, setup = open_source(scenario, model)
    drawer, given = SlotDrawer(setup.stages.channel), source.draw(count, batch)
    inputs = drawer.tables(setup.values.motion) if given is None else given
    with seeded(0, batch):
        drawn = drawer(count, tree.map_structure(tensor, inputs))
    return tree.map_structure(np.asarray, drawn)


def measured_and_actual(*arguments, **options):
    """Those of the first transmission, both [count, rx, ports, instants, subcarriers]."""
    return [np.asarray(h)[:, 0, :, 0] for h in transmissions(*arguments, **options)[0][:2]]


def rays(scenario, count, instants=None, key=lambda: KEY):
    """Draws of a TR 38.901 model before any scaling, at these OFDM symbols."""
    setup = open_source(scenario)[1]
    model = Rays(setup.stages.channel.model, setup.stages.channel)
    tables = model.tables(setup.values.motion, np.array([[0] if instants is None else instants]))
    with seeded(0, 0):
        return model.draw(count, key(), tree.map_structure(tensor, tables)).numpy()
