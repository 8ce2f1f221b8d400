"""A zip file with one wrong bit reads as it did, or is refused by name."""

import subprocess
import sys

import numpy as np
import pytest

import dmpc
from dmpc.results.checkpoint import Checkpoint
from nodes.snapshot import SnapshotError
from plants.errors import PlantDataError
from tests.files.test_tables import read, workbook
from tests.storage.test_resuming import interrupt


def damaged(whole, places):
    for place in places:
        for bit in (1, 64):
            copy = bytearray(whole)
            copy[place] ^= bit
            yield bytes(copy)


def index_of(whole):
    return range(whole.index(b"PK\x01\x02"), len(whole))


def refusals(path, places, contents, refusal):
    """The messages that the damaged copies get. One that gets none must read as the whole one."""
    whole, expected, messages = path.read_bytes(), contents(), []
    for copy in damaged(whole, places):
        path.write_bytes(copy)
        try:
            assert contents() == expected
        except refusal as error:
            messages.append(str(error))
    assert messages
    return messages


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # Of types that a wrong bit spells.
def test_a_problem(tmp_path, save):
    path = tmp_path / "qp.npz"
    # G is longer than one read of the file, so its header is parsed before its checksum.
    save(path, P=np.eye(2), q=[1, 2], G=np.ones((390, 2)), h=np.ones(390), ub=[3, 4])
    whole = path.read_bytes()
    start = whole.index(b"G.npy")

    def contents():
        problem = dmpc.load_problem(path)
        return problem.G.sum(), problem.h.sum(), list(problem.ub)

    assert contents() == (780, 390, [3, 4])
    places = [*range(start - 30, start + 100), *index_of(whole)]
    for message in refusals(path, places, contents, dmpc.InputError):
        assert message.startswith(f"{path}: ")


def test_a_workbook(tmp_path):
    path = tmp_path / "a.xlsx"
    whole = workbook(path, data=[["time_s", "t (C)"], [0, 1], [5, 2]])

    def contents():
        return read(tmp_path, path.read_bytes())[:2]

    for message in refusals(path, index_of(whole)[::5], contents, PlantDataError):
        assert "log.csv: not a workbook" in message


def test_a_checkpoint(tmp_path):
    interrupt("office", tmp_path, at=3, steps=4, size=2)
    scenario = dmpc.load_scenario("office", overrides={"run.steps": 4, "plant.size": 2})
    checkpoint = Checkpoint(tmp_path, scenario)
    whole = checkpoint.path.read_bytes()

    def contents():
        times = [block["time_s"].tolist() for block in checkpoint.blocks()]
        return checkpoint.reached(), checkpoint.states(), times

    places = range(whole.rindex(b"checkpoint.json") - 46, len(whole))
    assert set(refusals(checkpoint.path, places, contents, SnapshotError)) == {"it is damaged"}


def test_a_python_without_lzma_still_runs(tmp_path):
    script = (
        "import sys; sys.modules['lzma'] = sys.modules['_lzma'] = None; import dmpc; "
        "print(dmpc.run('office', algorithm='trim-respond', size=2, steps=2).steps)"
    )
    said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, timeout=100)
    assert int(said) == 2
