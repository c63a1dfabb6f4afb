"""From one of Sionna RT's scenes to a comparison of codebooks."""

import pathlib
import sys

import numpy as np

import sionna_cp as cp

try:
    from sionna import rt

    scene = rt.load_scene(rt.scene.simple_street_canyon)
except (ImportError, RuntimeError) as error:
    print(f"Skipped: Sionna RT cannot run here. It needs sionna-rt, and LLVM or a GPU. ({error})")
    sys.exit(0)

users = 12 if "--quick" in sys.argv else 200
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="tr38901", polarization="cross")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="cross")
scene.add(rt.Transmitter("station", position=[-33, 11, 32], look_at=[10, 0, 1.5]))
for i, (x, y) in enumerate(np.random.default_rng(0).uniform([-20, -12], [80, 12], (users, 2))):
    scene.add(rt.Receiver(f"user-{i}", position=[float(x), float(y), 1.5]))
paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=20_000, refraction=False)

folder = pathlib.Path("results/ray_tracing")
folder.mkdir(parents=True, exist_ok=True)
a, tau = paths.cir(out_type="numpy")
np.savez(folder / "paths.npz", a=a, tau=tau)

scenario = cp.Scenario(
    study="gain",
    channel_file=folder / "paths.npz",
    drop_missing=True,  # No path reaches the users inside buildings.
    normalize_draws=True,  # Otherwise the nearest users would decide the mean.
    schemes=["type1", "cp:bits=6", "cp:bits=13", "egt"],
)
result = cp.run(scenario)
print(result.summary())
