"""The paper's narrowband channels. All have unit mean power for each pair of antennas."""

import dataclasses

import numpy as np

from sionna_cp.checks import check_choice, check_int, check_real
from sionna_cp.environment import channel_table


@dataclasses.dataclass(frozen=True, eq=False)
class FlatChannel:
    """`H = receive (spread * G) transmit + exp(j theta) sight`.

    G has i.i.d. complex Gaussian entries, `*` is element by element, and theta is uniform.

    The transmitter is a line of ports, or `tx_rows` such lines, half a wavelength above each other.
    The row then changes fastest with the port.

    >>> FlatChannel.rayleigh(2, 10, tx_correlation=0.75).sample(300, seed=1).shape
    (300, 2, 10)
    """

    #: [num_rx_ant, rows], [rows, columns], [columns, num_tx_ant] and [num_rx_ant, num_tx_ant].
    receive: np.ndarray
    spread: np.ndarray
    transmit: np.ndarray
    sight: np.ndarray
    #: Degrees from broadside at the transmitter, where the rows of `transmit` ([columns]) and
    #: `sight` ([1]) are plane waves.
    transmit_deg: np.ndarray | None = None
    sight_deg: np.ndarray | None = None

    @staticmethod
    def rayleigh(
        num_rx_ant: int,
        num_tx_ant: int,
        tx_correlation: float = 0.0,
        rx_correlation: float = 0.0,
        *,
        tx_rows: int = 1,
    ) -> "FlatChannel":
        """Rayleigh fading. Antennas d rows and columns apart correlate by `correlation^d`."""
        shape = _check_antennas(num_rx_ant, num_tx_ant, tx_rows)
        receive = _exponential_root(shape[0], check_real("rx_correlation", rx_correlation, 0, 1))
        near = check_real("tx_correlation", tx_correlation, 0, 1)
        transmit = np.kron(
            _exponential_root(shape[1] // tx_rows, near), _exponential_root(tx_rows, near)
        )
        return FlatChannel(receive, np.ones(shape), transmit.T, np.zeros(shape))

    @staticmethod
    def rician(
        num_rx_ant: int,
        num_tx_ant: int,
        k_factor_db: float = 10.0,
        angle_deg: float = 20.0,
        *,
        tx_rows: int = 1,
    ) -> "FlatChannel":
        """I.i.d. scattering plus a plane wave at `angle_deg` from broadside, at both ends."""
        shape = _check_antennas(num_rx_ant, num_tx_ant, tx_rows)
        k = 10 ** (check_real("k_factor_db", k_factor_db, -100, 100) / 10)
        angle = np.array([check_real("angle_deg", angle_deg, -90, 90)])
        wave = _panel_steering(shape[1], tx_rows, angle, np.array([90.0]))
        sight = np.sqrt(k / (k + 1)) * _steering(shape[0], angle) @ wave.T
        return FlatChannel(
            np.eye(shape[0]), np.full(shape, (k + 1) ** -0.5), np.eye(shape[1]), sight, None, angle
        )

    @staticmethod
    def narrowband_cdl(
        num_rx_ant: int, num_tx_ant: int, model: str = "A", *, tx_rows: int = 1
    ) -> "FlatChannel":
        """One fading plane wave for each cluster of a CDL table, between linear arrays.

        This is the paper's model, not Sionna's full CDL. In D and E the direct path does not fade.
        """
        shape = _check_antennas(num_rx_ant, num_tx_ant, tx_rows)
        model = check_choice("model", str(model).upper(), tuple("ABCDE"))
        table = channel_table(f"CDL-{model}")
        powers = 10 ** (np.array(table["powers"]) / 10)
        amplitudes = np.sqrt(powers / powers.sum())
        receive = _steering(shape[0], np.array(table["aoa"]))
        departures = np.array(table["aod"])
        transmit = _panel_steering(shape[1], tx_rows, departures, np.array(table["zod"])).T
        direct = amplitudes * (np.arange(len(powers)) < table["los"])
        sight = receive * direct @ transmit
        return FlatChannel(
            receive, np.diag(amplitudes - direct), transmit, sight, departures, departures[:1]
        )

    def sample(self, draws: int, seed: int = 0) -> np.ndarray:
        """Return channels [draws, num_rx_ant, num_tx_ant], complex64."""
        rng = np.random.default_rng(check_int("seed", seed, 0))
        shape = (check_int("draws", draws, 1), *self.spread.shape, 2)
        fading = rng.standard_normal(shape).view(complex)[..., 0] / np.sqrt(2)
        phase = np.exp(2j * np.pi * rng.random((draws, 1, 1)))
        h = self.receive @ (self.spread * fading) @ self.transmit + phase * self.sight
        return np.asarray(h, np.complex64)


def _check_antennas(num_rx_ant: int, num_tx_ant: int, tx_rows: int) -> tuple[int, int]:
    rx, tx = (
        check_int("num_rx_ant", num_rx_ant, 1, 1024),
        check_int("num_tx_ant", num_tx_ant, 1, 1024),
    )
    if tx % check_int("tx_rows", tx_rows, 1):
        raise ValueError(f"tx_rows must divide num_tx_ant = {tx}, got {tx_rows}.")
    return rx, tx


def _exponential_root(count: int, correlation: float) -> np.ndarray:
    """Return the Cholesky factor of `correlation^|i - j|`, in a form that also holds at 1."""
    index = np.arange(count)
    root = np.tril(correlation ** np.abs(index[:, None] - index))
    return np.asarray(root * np.where(index > 0, np.sqrt(1 - correlation**2), 1))


def _steering(count: int, degrees: np.ndarray) -> np.ndarray:
    """Return the responses [count, angles] of a line of elements half a wavelength apart."""
    return np.exp(1j * np.pi * np.arange(count)[:, None] * np.sin(np.radians(degrees)))


def _panel_steering(count: int, rows: int, degrees: np.ndarray, zeniths: np.ndarray) -> np.ndarray:
    """Return the responses [count, angles] of `rows` such lines, counted from the top."""
    lines = _steering(count // rows, degrees)[:, None] * _steering(rows, zeniths - 90)
    return np.asarray(lines.reshape(count, -1))
