import json
import re

import pytest

import dmpc
from tests.conftest import CASES

PAPER = (CASES / "paper-10.json").read_text()


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("A", [[1.0, 2.0]], "A has the wrong shape: expected 1 x 1, found 1 x 2"),
        ("d", [[1.0]] * 4, "d has the wrong shape"),
        ("d", [[1.0], [1.0, 2.0]], "d has rows of different lengths"),
        ("x0", [float("nan")], "x0[0] is NaN"),
        ("x_max", [float("nan")], "x_max[0][0] is NaN"),
        ("B", [[float("inf")]], "B[0][0] is infinite"),
        ("x0", ["1"], 'x0 holds "1", not a number'),
        ("x0", [True], "x0 holds true, not a number"),
        ("A", [[None]], "A holds null, not a number"),
        ("x0", [10**400], "x0 holds a number that is too large"),
        ("u_min", [4.0], "u_min[0][0] is above u_max"),
        ("Q", [[-0.1]], "Q is not positive semidefinite"),
        ("soft_weight", -1, "soft_weight must be positive"),
        ("x_mni", [0.0], "unknown key 'x_mni'; did you mean 'x_min'?"),
        ("B_hub", None, "the key 'B_hub' is missing"),
    ],
)
def test_a_bad_leaf_is_named_with_its_cause(tmp_path, key, value, cause):
    problem, path = json.loads(PAPER), tmp_path / "bad.json"
    problem["leaves"][3][key] = value
    path.write_text(json.dumps(problem))
    with pytest.raises(dmpc.InputError, match=re.escape(f"{path}: leaves[3] (zone-4): {cause}")):
        dmpc.load_problem(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "line 1, column 1: not valid JSON"),
        ("[1]", "expected an object"),
        ("[" * 100_000, "nested too deeply"),
        (PAPER.replace('"format": 1', '"format": 2'), "format is 2"),
        (PAPER.replace('"star"', '"ring"'), "unknown kind 'ring'"),
        (PAPER.replace('"horizon": 5', '"horizon": 0'), "horizon must be"),
        (PAPER.replace('"horizon": 5', '"horizon": 1000000000'), "horizon must be"),
        (PAPER.replace('"horizon": 5', '"horizon": 5, "horizon": 6'), "appears twice"),
        (PAPER.replace('{"R": [[10.0]]', '{"R": [[-1]]'), "hub: R is not positive semidefinite"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_refused(tmp_path, text, cause):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(dmpc.InputError, match=cause):
        dmpc.load_problem(tmp_path / "bad.json")


@pytest.mark.parametrize(
    ("weight", "cause"),
    [
        ([[1, 2], [2, 1]], "semidefinite"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[0, 1], [1, 1]], "semidefinite"),
    ],
)
def test_a_full_weight_is_checked(weight, cause):
    problem = json.loads((CASES / "mixed-sizes-4.json").read_text())
    problem["leaves"][0]["P"] = weight
    with pytest.raises(dmpc.InputError, match=cause):
        dmpc.load_problem(problem)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_common_encoding_is_read(tmp_path, caplog, encoding):
    path = tmp_path / "problem.json"
    path.write_bytes(PAPER.replace("zone-1", "büro").replace("\n", "\r\n").encode(encoding))
    assert dmpc.load_problem(path).groups[0].names[0] == "büro"
    assert ("read as Windows-1252" in caplog.text) == (encoding == "cp1252")
