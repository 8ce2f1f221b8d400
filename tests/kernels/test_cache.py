"""The cache of compiled kernels, on a tiny package that is edited between imports."""

import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import config

from dmpc.linalg import kernel_cache

SOURCES = {
    "__init__": "",
    "unrelated": "def describe():\n    return 'before'\n",
    "constants": """
import numpy as np
GAIN = 2.0
OFFSET = 10.0
TABLE = np.array([0.0, 100.0])
SCALE = 1000.0
UNUSED = 1.0
""",
    "helpers": """
from dmpc.linalg.compiler import inlined
from tiny import constants
from tiny.constants import GAIN, TABLE

@inlined
def inner(x, extra=0.0):
    return GAIN * x + constants.OFFSET + TABLE[1] + extra

@inlined
def outer(x):
    return inner(x) + 0.5

def stub(x):
    raise TypeError
""",
    "intrinsics": """
from numba.extending import intrinsic
from tiny.constants import SCALE

@intrinsic
def scaled(_, x):
    return x(x), lambda context, builder, _, values: builder.fmul(values[0], values[0].type(SCALE))
""",
    "overloads": """
from numba.extending import overload
from tiny.helpers import stub

@overload(stub)
def _stub(x):
    return lambda x: 10000.0 * x
""",
    "main": """
import tiny.overloads
from dmpc.linalg.compiler import kernel
from tiny.helpers import outer, stub
from tiny.intrinsics import scaled
from tiny.unrelated import describe

@kernel
def total(x):
    return outer(x) + scaled(x) + stub(x)

@kernel
def double(x):
    return 2 * x
""",
}
TOTAL = 2 + 10 + 100 + 0.5 + 1000 + 10000


class Package:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "__pycache__"
        folder.mkdir()
        for name, source in SOURCES.items():
            (folder / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        """The time stamp stays, as it may when a package is installed."""
        path = self.folder / f"{name}.py"
        before, text = path.stat(), path.read_text()
        assert old in text
        path.write_text(text.replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
            del sys.modules[name]

    def load(self):
        self.forget()
        return importlib.import_module("tiny.main")

    def call(self, name):
        """A kernel's value at 1 after a fresh import, and whether it had to be compiled."""
        kernel = getattr(self.load(), name)
        return kernel(1.0), bool(kernel.stats.cache_misses)


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(kernel_cache, "_said", set())
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    package = Package(tmp_path / "tiny")
    yield package
    package.forget()


def said(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "dmpc.activity"]


def test_a_change_to_anything_that_a_kernel_uses_takes_effect(package):
    expected = TOTAL
    assert package.call("total") == (expected, True)
    for name, old, new, rise in [
        ("helpers", "+ 0.5", "+ 0.7", 0.2),
        ("helpers", "extra=0.0", "extra=0.1", 0.1),
        ("constants", "GAIN = 2.0", "GAIN = 3.0", 1),
        ("constants", "OFFSET = 10.0", "OFFSET = 20.0", 10),
        ("constants", "100.0]", "200.0]", 100),
        ("constants", "SCALE = 1000.0", "SCALE = 2000.0", 1000),
        ("intrinsics", "fmul", "fadd", 1),
        ("overloads", "10000.0", "20000.0", 10000),
    ]:
        package.edit(name, old, new)
        expected += rise
        assert package.call("total") == (pytest.approx(expected, abs=1e-9), True), new
    assert len(list(package.cache.glob("main.total*"))) == 1


def test_a_change_to_what_no_name_leads_to_in_an_extension_compiles_again(package):
    package.call("total")
    package.edit("intrinsics", "@intrinsic", "sorted([])\n@intrinsic")
    assert package.call("total") == (TOTAL, True)


def test_other_changes_and_new_time_stamps_compile_nothing(package):
    package.call("total")
    package.edit("unrelated", "before", "after")
    package.edit("constants", "UNUSED = 1.0", "UNUSED = 2.0")
    package.edit("helpers", "@inlined", "# A comment.\n@inlined")
    package.edit("main", "2 * x", "3 * x")
    for path in package.folder.glob("*.py"):
        os.utime(path, (1e9, 1e9))
    assert package.call("total") == (TOTAL, False)


def test_a_process_that_outlives_an_upgrade_does_not_store_old_code_as_new(package):
    old = package.load()
    package.edit("intrinsics", "fmul", "fadd")
    package.edit("helpers", "+ 0.5", "+ 0.7")
    assert old.total(1.0) == TOTAL
    assert package.call("total") == (pytest.approx(TOTAL + 1.2, abs=1e-9), True)


def test_processes_that_compile_at_once_leave_kernels_that_another_can_use(package):
    script = "import sys; sys.path.append('.'); from tiny.main import *; total(1.0); double({})"
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment["PYTHONPATH"] = str(Path(kernel_cache.__file__).parents[2])
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", script.format(argument)],
            cwd=package.folder.parent,
            env=environment,
        )
        for argument in ("1", "1.0")
    ]
    assert [process.wait(timeout=200) for process in processes] == [0, 0]
    main = package.load()
    assert (main.total(1.0), main.double(2), main.double(0.25)) == (TOTAL, 4, 0.5)
    assert not main.total.stats.cache_misses
    assert not main.double.stats.cache_misses


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:500], lambda data: data[:900] + b"??" + data[902:]],
    ids=["empty", "cut short", "altered"],
)
def test_a_damaged_file_is_named_and_replaced(package, caplog, damage):
    package.call("double")
    (path,) = package.cache.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [package.call("double") for _ in range(2)] == [(2, True), (2, False)]
    assert said(caplog) == [
        "compiling the solver's kernels; this happens once, on first use",
        f"the cache file {path} is damaged, so its kernel is compiled again",
    ]


def test_the_users_cache_folder_stands_in_for_the_packages(package):
    package.cache.touch()  # A file in a folder's place stops even the administrator.
    assert [package.call("double") for _ in range(2)] == [(2, True), (2, False)]


def test_numba_cache_dir_comes_first(package, tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "chosen"))
    package.call("double")
    assert [path.parents[1].name for path in tmp_path.rglob("*.nbc")] == ["chosen"]


def test_kernels_in_a_folder_that_has_become_read_only_are_used(package, monkeypatch):
    package.call("double")
    monkeypatch.setattr(kernel_cache, "_can_write", lambda folder: False)
    assert package.call("double") == (2, False)


def test_with_no_folder_to_write_to_it_runs_and_says_so_once(package, tmp_path, caplog):
    package.cache.touch()
    (tmp_path / "home").touch()
    assert [package.call("double") for _ in range(2)] == [(2, True)] * 2
    (message,) = said(caplog)
    assert "without a cache" in message
    assert "NUMBA_CACHE_DIR" in message


def test_on_a_full_disk_it_runs_and_says_so_once(package, monkeypatch, caplog):
    def write_in_part(path, data):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_in_part)
    assert [package.call("double") for _ in range(2)] == [(2, True)] * 2
    assert sum("No space left on device" in message for message in said(caplog)) == 1
    assert not list(package.cache.iterdir())
