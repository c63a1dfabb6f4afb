"""The paper's narrowband channels, which have unit mean power for each pair of antennas."""

import dataclasses

import numpy as np

from sionna_cp.checks import check_choice, check_int, check_real
from sionna_cp.environment import channel_table


@dataclasses.dataclass(frozen=True, eq=False)
class FlatChannel:
    r"""A narrowband (flat-fading) MIMO channel model, sampled with NumPy.

    These are the channels of the paper's figures. Build one with :meth:`rayleigh`, :meth:`rician`
    or :meth:`narrowband_cdl`, and draw channel matrices with :meth:`sample`. Those three have unit
    mean power for each pair of antennas. Each draw is

    .. math::

        \mathbf{H} = \mathbf{R} (\mathbf{S} \odot \mathbf{G}) \mathbf{T} + e^{j \theta} \mathbf{L},

    where :math:`\mathbf{G}` has independent complex Gaussian entries of unit variance,
    :math:`\odot` is the element-wise product, and the phase :math:`\theta` is uniform.

    The transmitter is a uniform linear array, or ``tx_rows`` such arrays above each other, at a
    spacing of half a wavelength. The row index changes fastest along the ports.

    Parameters
    ----------
    receive : [num_rx_ant, m], `float` or `complex`
        The matrix :math:`\mathbf{R}`. It is a square root of the receive correlation matrix, or
        has a steering vector in each column.
    spread : [m, n], `float`
        The matrix :math:`\mathbf{S}`, which holds the standard deviation of each fading term.
    transmit : [n, num_tx_ant], `float` or `complex`
        The matrix :math:`\mathbf{T}`. It is a square root of the transmit correlation matrix, or
        has a steering vector in each row.
    sight : [num_rx_ant, num_tx_ant], `float` or `complex`
        The line-of-sight component :math:`\mathbf{L}`, which may be all zeros.
    transmit_deg : `None` (default) | [n], `float`
        The angles of departure in degrees from broadside, if the rows of ``transmit`` are
        steering vectors. :meth:`sample` does not use them.
    sight_deg : `None` (default) | [1], `float`
        The angle of departure of the line of sight, in degrees from broadside. :meth:`sample`
        does not use it.

    Examples
    --------
    >>> h = FlatChannel.rayleigh(2, 10, tx_correlation=0.75).sample(300, seed=1)
    >>> h.shape
    (300, 2, 10)
    >>> round(float((abs(h) ** 2).mean()), 1)
    1.0
    """

    receive: np.ndarray
    spread: np.ndarray
    transmit: np.ndarray
    sight: np.ndarray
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
        """Return a Rayleigh fading model with exponential antenna correlation (Kronecker model).

        Two antennas that are d elements apart have the correlation ``correlation ** d``. With
        several rows, d is the distance in rows plus the distance in columns.

        Parameters
        ----------
        num_rx_ant : `int`
            The number of receive antennas, from 1 to 1024.
        num_tx_ant : `int`
            The number of transmit antennas, from 1 to 1024.
        tx_correlation : `float`, (default 0.0)
            The correlation of neighbouring transmit antennas, from 0 to 1.
        rx_correlation : `float`, (default 0.0)
            The correlation of neighbouring receive antennas, from 0 to 1.
        tx_rows : `int`, (default 1)
            The number of rows of the transmit array, which must divide ``num_tx_ant``.

        Returns
        -------
        channel : :class:`FlatChannel`
            The channel model.
        """
        shape = _check_antennas(num_rx_ant, num_tx_ant, tx_rows)
        receive = _exponential_root(shape[0], check_real("rx_correlation", rx_correlation, 0, 1))
        correlation = check_real("tx_correlation", tx_correlation, 0, 1)
        transmit = np.kron(
            _exponential_root(shape[1] // tx_rows, correlation),
            _exponential_root(tx_rows, correlation),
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
        """Return a Rician fading model: a line of sight plus uncorrelated Rayleigh fading.

        Parameters
        ----------
        num_rx_ant : `int`
            The number of receive antennas, from 1 to 1024.
        num_tx_ant : `int`
            The number of transmit antennas, from 1 to 1024.
        k_factor_db : `float`, (default 10.0)
            The power of the line of sight over that of the fading, from -100 to 100 dB.
        angle_deg : `float`, (default 20.0)
            The azimuth of the line of sight at both ends, from -90 to 90 degrees from broadside.
        tx_rows : `int`, (default 1)
            The number of rows of the transmit array, which must divide ``num_tx_ant``.

        Returns
        -------
        channel : :class:`FlatChannel`
            The channel model.
        """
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
        """Return the paper's narrowband version of a clustered delay line (CDL) of TR 38.901.

        Each cluster is one plane wave with Rayleigh fading, at the power and the angles of the CDL
        table. Unlike Sionna's full CDL model, this has no delays, polarisation or rays within a
        cluster. In models D and E, the line of sight has a random phase and does not fade.

        Parameters
        ----------
        num_rx_ant : `int`
            The number of receive antennas, from 1 to 1024.
        num_tx_ant : `int`
            The number of transmit antennas, from 1 to 1024.
        model : "A" (default) | "B" | "C" | "D" | "E"
            The CDL profile.
        tx_rows : `int`, (default 1)
            The number of rows of the transmit array, which must divide ``num_tx_ant``.

        Returns
        -------
        channel : :class:`FlatChannel`
            The channel model.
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
        """Draw independent channel matrices.

        Parameters
        ----------
        draws : `int`
            The number of matrices, at least 1.
        seed : `int`, (default 0)
            A non-negative random seed. The same ``draws`` and ``seed`` give the same matrices.

        Returns
        -------
        h : [draws, num_rx_ant, num_tx_ant], `numpy.complex64`
            The channel matrices, as a NumPy array.
        """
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
    """Return the steering vectors [count, angles] of a linear array at half-wavelength spacing."""
    return np.exp(1j * np.pi * np.arange(count)[:, None] * np.sin(np.radians(degrees)))


def _panel_steering(count: int, rows: int, degrees: np.ndarray, zeniths: np.ndarray) -> np.ndarray:
    """Return the steering vectors [count, angles] of a planar array, with the top row first."""
    lines = _steering(count // rows, degrees)[:, None] * _steering(rows, zeniths - 90)
    return np.asarray(lines.reshape(count, -1))
