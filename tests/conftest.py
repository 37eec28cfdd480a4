from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)
# The suite is mostly compilation of small problems, which this halves.
jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(scope="session")
def measured_data():
    """The folder of measured data, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the measured data in ../shared/data")
    return folder
