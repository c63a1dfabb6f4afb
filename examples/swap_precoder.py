"""An ordinary Sionna OFDM downlink, in which CPPrecoder takes the place of RZFPrecoder."""

import sys

import numpy as np
from sionna.phy import Block, channel, config, mapping, mimo, ofdm, utils
from sionna.phy.channel.tr38901 import CDL, Antenna, AntennaArray

from sionna_cp import CPPrecoder

grid = ofdm.ResourceGrid(14, 76, 30e3, num_guard_carriers=(2, 1), dc_null=True)
streams = mimo.StreamManagement(np.array([[1]]), 1)


class Downlink(Block):
    def __init__(self, precoder):
        super().__init__()
        user = Antenna("single", "V", "omni", 3.5e9)
        station = AntennaArray(1, 4, "dual", "cross", "38.901", 3.5e9)
        cdl = CDL("B", 100e-9, 3.5e9, user, station, "downlink")
        self.draw_channel = channel.GenerateOFDMChannel(cdl, grid, normalize_channel=True)
        self.source, self.mapper = mapping.BinarySource(), mapping.Mapper("qam", 2)
        self.grid_mapper, self.precoder = ofdm.ResourceGridMapper(grid), precoder
        self.apply_channel = channel.ApplyOFDMChannel()
        self.equalizer = ofdm.LMMSEEqualizer(grid, streams)
        self.demapper = mapping.Demapper("app", "qam", 2, hard_out=True)

    def call(self, batch_size, ebno_db):
        no = utils.ebnodb2no(ebno_db, 2, 1.0)
        bits = self.source([batch_size, 1, 1, 2 * grid.num_data_symbols])
        h = self.draw_channel(batch_size)
        x, h_eff = self.precoder(self.grid_mapper(self.mapper(bits)), h)
        y = self.apply_channel(x, h, no)
        return bits, self.demapper(*self.equalizer(y, h_eff, 0.0, no))


config.seed = 1
precoders = {
    "RZF, which knows the channel": ofdm.RZFPrecoder(grid, streams, return_effective_channel=True),
    "CP, from 14 bits": CPPrecoder(grid, streams, k=4, return_effective_channel=True),
}
batches = 1 if "--quick" in sys.argv else 20
ber = {}
for name, precoder in precoders.items():
    print(name)
    ber[name], _ = utils.sim_ber(Downlink(precoder), [-8.0, -4.0], 32, batches)
