"""A family from outside the package, of unequal gain and with a state, in every kind of study."""

import numpy as np
import pytest
from keras import ops
from oracles import gaussian
from sionna.phy import config

import sionna_cp as cp
from sionna_cp.backend import to_complex
from sionna_cp.schemes.families import FAMILIES, Family
from sionna_cp.schemes.feedback import Feedback, Message


class Delta(Feedback):
    """Delta modulation of MRT: two bits a port and stream step the precoder towards the channel."""

    def __init__(self, setting, restart: int = 4, step: float = 0.3):
        super().__init__(setting)
        self.restart, self._step = restart, step
        self._shape = (setting.panel.ports, setting.rank, 2)
        self.num_bits = int(np.prod(self._shape))

    def initial_state(self, batch_size, key):
        return ops.zeros((batch_size, *self._shape))

    def encode(self, h, no, state):
        rows = ops.conj(ops.swapaxes(h[:, : self.setting.rank, :, -1, 0], 1, 2))
        wanted = ops.stack([ops.real(rows), ops.imag(rows)], axis=-1)
        return Message(ops.reshape(ops.cast(wanted > state, "float32"), (-1, self.num_bits)))

    def decode(self, bits, state):
        state = state + self._step * (2 * ops.reshape(bits, (-1, *self._shape)) - 1)
        offset = state + 0.01  # No column is ever zero.
        unit = offset / ops.sqrt(ops.sum(offset**2, axis=(1, 3), keepdims=True))
        return to_complex(unit[..., :1], unit[..., 1:]), state


@pytest.fixture(autouse=True)
def family(monkeypatch):
    delta = Family("delta", "Delta", Delta, has_state=True, is_searched=False, sizes=("restart",))
    monkeypatch.setitem(FAMILIES, "delta", delta)


LINK = cp.Scenario(
    channel="rayleigh", ports=4, resource_blocks=1, schemes=["delta"], report_period=2,
    report_history=4, snr_db=[8], slots=16, batch_size=16,
)  # fmt: skip
GAIN = LINK.replace(study="gain", snr_db=None, resource_blocks=None)


@pytest.mark.filterwarnings("ignore:The channels repeat")
def test_its_state_builds_up_from_a_uniform_restart(tmp_path):
    h = gaussian(3, 4)
    h /= np.sqrt(np.mean(np.abs(h) ** 2))
    np.save(tmp_path / "h.npy", np.tile(h[:, None, None], (1, 1, 1, 1, 1, 85, 1)))
    wanted, state, target = [], np.zeros(8), np.r_[h.real, -h.imag]
    for _ in range(4):
        state += 0.3 * np.sign(target - state)
        w = state[:4] + 1j * state[4:] + 0.01 + 0.01j
        wanted.append(abs(h @ w) ** 2 / np.linalg.norm(w) ** 2)
    own = {"channel": None, "channel_file": tmp_path / "h.npy", "slots": 1024, "batch_size": 512}
    (point,) = cp.run(GAIN.replace(**own)).points
    error = 4 * np.std(wanted) / 32
    assert point.gain / 1024 == pytest.approx(np.mean(wanted), abs=error)
    assert np.mean(wanted) > wanted[0] + 2 * error


@pytest.mark.parametrize(
    ("options", "bits"),
    [
        ({"harq": 2}, 8),
        ({"streams": 2, "uncoded": True, "decoder": "sionna"}, 16),
        ({"link_adaptation": True, "outer_loop": True}, 8 + 16),
        ({"users": 2}, 8),
        ({"users": 2, "study": "gain", "regularization": "best"}, 8),
    ],
    ids=str,
)
def test_it_runs_in_every_study_and_is_charged_its_bits(options, bits, tmp_path):
    result = cp.run(LINK.replace(schemes=["random", "delta"], **options), tmp_path)
    random, row = cp.load_result(tmp_path).rows()
    assert (row["feedback_bits"], row["mean_feedback_bits"], row["certified"]) == (bits, bits, None)
    assert row["gain_db"] > random["gain_db"] + 1 and row["peak_to_mean_db"] > 0.3
    assert not result.notes
    legend = next(iter(result.figures().values())).axes[0].get_legend()
    assert f"Delta ({bits} bits)" in [text.get_text() for text in legend.get_texts()]


@pytest.mark.filterwarnings("error")
def test_bit_errors_and_power_limits_act_on_it_without_a_warning():
    scenario = GAIN.replace(slots=256, batch_size=256)
    clean, wrong, limited = (
        cp.run(scenario.replace(**x)).rows()[0]["gain_db"]
        for x in ({}, {"feedback_ber": 0.2}, {"power_limit": "antenna"})
    )
    assert max(wrong, limited) < clean - 0.5


def test_its_needs_and_its_sizes_are_known():
    with pytest.raises(ValueError, match=r"Scheme 'delta'.*Set report_period"):
        cp.run(GAIN.replace(report_period=None, report_history=16))
    with pytest.warns(UserWarning, match="report_history = 4 has no effect beyond"):
        result = cp.run(GAIN.replace(schemes=[f"delta:restart={n},step=0.5" for n in (1, 2)]))
    (line,) = result.figures()["gain"].axes[0].get_legend().get_texts()
    assert line.get_text() == "Delta step=0.5 (8, 8 bits)"


def test_it_serves_as_a_link_for_sim_ber():
    config.seed = 0
    bits, decoded = cp.Link(LINK.replace(uncoded=True), "delta")(8, 40.0)
    np.testing.assert_array_equal(bits, decoded)
