"""Chirp CP against the polar grid and DFT beams, on 256 ports at 30 GHz.

Usage: near_field.py [gains | ray_tracing | figure].
"""

import sys
import warnings

import numpy as np
import scipy.constants
from measure import print_row

import sionna_cp as cp
from sionna_cp.channels.near_field import spherical_waves

SCENARIO = cp.load_scenario("examples/near_field.toml")
WAVELENGTH = scipy.constants.c / (1e9 * SCENARIO.carrier_ghz)
PORTS = SCENARIO.ports


def gain_db(codebook, h):
    """The channels are [draws, ports]. Each codeword is listed, so NumPy is the quickest."""
    pmi = np.indices(codebook.radices).reshape(codebook.num_digits, -1).T
    gains = np.abs(h @ np.asarray(codebook.codewords(pmi))[..., 0].T) ** 2
    return 10 * np.log10(gains.max(axis=1).mean())


def best_polar(h, sizes, centred):
    """Return the polar grid of the best range and number of rings, near the default ones."""
    default = cp.PolarCodebook(PORTS, **sizes, centred=centred)
    ratios = (0.5, 0.7, 0.85, 1, 1.2, 1.5)
    books = [
        cp.PolarCodebook(**default.get_config() | {"reach": reach, "rings": rings})
        for reach in {min(1, default.reach * x) for x in ratios}
        for rings in {max(1, round(default.rings * x)) for x in ratios[1:-1]}
    ]
    return max(books, key=lambda book: gain_db(book, h))


def compare(h, distances, tuning=None):
    """Print the gains. With `tuning` channels, also print those of the best polar grids."""
    nearest, farthest = (distance / WAVELENGTH for distance in distances)
    for bits in range(10, 15):
        sizes = {"bits": bits, "nearest": nearest, "farthest": farthest}
        books = [cp.DFTCodebook(PORTS, 2**bits // PORTS)]
        books += [x(PORTS, **sizes) for x in (cp.ChirpCodebook, cp.PolarCodebook)]
        if tuning is not None:
            books += [best_polar(tuning, sizes, centred) for centred in (False, True)]
        print_row(bits, *(f"{gain_db(book, h):.2f}" for book in books))
    print_row("EGT", f"{10 * np.log10(np.mean(cp.egt_gain(h[:, None]))):.2f}")


def gains():
    for distances in ([3, 30], [10, 100], [3, 6], [3, 300]):
        print_row(f"Bits, at {distances} m", "DFT", "Chirp", "Polar", "Polar, tuned", "And centred")
        drawn = cp.sample_channels(SCENARIO.replace(distance_m=distances), 3000)
        h = drawn[:, 0, 0]
        compare(h[1000:], distances, h[:1000])


def ray_tracing():
    """Sionna RT traces the line of sight from each port by itself."""
    from sionna import rt

    rng, scene = np.random.default_rng(0), rt.load_scene()
    points = rng.uniform(3, 30, 200) * np.exp(1j * np.radians(rng.uniform(30, 150, 200)))
    scene.frequency = 1e9 * SCENARIO.carrier_ghz
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=PORTS, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", position=[0, 0, 0]))
    for i, point in enumerate(points.tolist()):  # Sionna RT's arrays lie along the y axis.
        scene.add(rt.Receiver(f"user-{i}", position=[point.imag, point.real, 0]))
    paths = rt.PathSolver()(
        scene, max_depth=0, synthetic_array=False, max_num_paths_per_src=1000, samples_per_src=1
    )
    a, _ = paths.cir(out_type="numpy", normalize_delays=False)
    h = a.reshape(len(points), PORTS)
    h /= np.sqrt(np.mean(np.abs(h) ** 2, axis=1, keepdims=True))
    at, ones = np.complex64(points[:, None] / WAVELENGTH), np.ones((len(h), 1), np.complex64)
    two = np.hstack([at, 2 * at]), np.hstack([ones, 0 * ones])
    ours = np.asarray(spherical_waves(*two, 0 * ones, (1, PORTS), np.zeros(1))).reshape(h.shape)
    print_row("Least correlation with ours", f"{np.abs((h * ours.conj()).mean(axis=1)).min():.5f}")
    print_row("Bits", "DFT", "Chirp", "Polar")
    compare(h, [3, 30])


def figure():
    """Draw docs/near-field.png."""
    result = cp.run(SCENARIO)
    print(result.summary())
    result.figure("gain_db").savefig("docs/near-field.png", dpi=100)


warnings.simplefilter("ignore")
for part in sys.argv[1:] or ("gains", "ray_tracing", "figure"):
    globals()[part]()
