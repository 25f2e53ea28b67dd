import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

REFERENCE = Path(os.environ.get("TRIGPOINT_DATA", Path(__file__).resolve().parents[2] / "shared"))
REFERENCE = REFERENCE.resolve()  # Tests change the working folder.


@pytest.fixture(scope="session")
def reference():
    """The folder of public maps and the independent referee, which is not part of the project."""
    if not (REFERENCE / "tools" / "referee.py").exists():
        if "TRIGPOINT_DATA" in os.environ:
            pytest.fail(f"TRIGPOINT_DATA is {REFERENCE}, which holds no tools/referee.py")
        pytest.skip("no reference data: set TRIGPOINT_DATA to its folder")
    return REFERENCE


@pytest.fixture
def out(tmp_path):
    """A large survey writes hundreds of megabytes. Only its result is kept."""
    folder = tmp_path / "run"
    yield folder
    shutil.rmtree(folder / "journal", ignore_errors=True)
    for path in [*folder.glob("*.mcap"), *folder.glob("*.laz")]:
        path.unlink()
