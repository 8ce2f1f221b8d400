import os
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path

import pytest

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
# Else each of the many processes that the tests start compiles all our sources again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Keeps MPICH on shared memory.
os.environ.update(UCX_TLS="self,sm", FI_PROVIDER="shm")

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
DMPC = str(Path(sys.executable).with_name("dmpc"))
MPIRUN = str(Path(sys.executable).with_name("mpirun"))


def launcher(ranks):
    return [MPIRUN, "-n", str(ranks)] if ranks else []


@pytest.fixture
def command(tmp_path):
    """Runs `dmpc` as a user would, in an empty folder."""

    def run(*arguments, ranks=0, **environment):
        return subprocess.run(
            [*launcher(ranks), DMPC, *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=200,
        )

    return run


@pytest.fixture
def public_data():
    folder = Path(os.environ.get("DMPC_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set DMPC_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def greensboro_epw(tmp_path_factory):
    """The simulator's default weather, as a user would name it."""
    from plants.weather import greensboro

    site = greensboro()
    lines = [f"LOCATION,,,,,,{site.latitude},{site.longitude},{site.utc_offset_h},0"]
    for hour, (temperature, *sun) in enumerate(site.hourly.tolist()):
        day = date(2001, 1, 1) + timedelta(days=hour // 24)
        cells = [2001, day.month, day.day, hour % 24 + 1, 0, "", temperature, *[0] * 6, *sun]
        lines.append(",".join(map(str, cells)))
    path = tmp_path_factory.mktemp("weather") / "greensboro.epw"
    path.write_text("\n".join(lines))
    return path
