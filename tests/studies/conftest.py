import pytest

import sionna_cp as cp


@pytest.fixture(scope="session")
def scenario_file(tmp_path_factory):
    """A link that compiles quickly, with points that stop on errors at different batches."""
    path = tmp_path_factory.mktemp("scenario") / "quick.toml"
    path.write_text(
        'channel = "rayleigh"\nports = 2\nrx = 1\nresource_blocks = 1\nuncoded = true\n'
        'perfect_csi = true\nmodulation = "qpsk"\nschemes = ["cp:k=1"]\nsnr_db = [5, 15, 22]\n'
        "batch_size = 8\nmax_slots = 4000\n"
    )
    return path


@pytest.fixture(scope="session")
def scenario(scenario_file):
    return cp.load_scenario(scenario_file)


@pytest.fixture(scope="session")
def unbroken(scenario):
    return cp.run(scenario)
