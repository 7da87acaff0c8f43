"""The kernels' cache, as a second process finds it."""

import datetime as dt
import json
import os
import subprocess
import sys

import pytest

import lvdist
from lvdist.book.generate import Underlying, generate_quotes

MODULES = {
    "facts": """
from enum import IntEnum
from typing import NamedTuple
import numpy as np
SCALE = 1
TABLE = np.array([10, 20])
class Code(IntEnum):
    BAD = 100
class Pair(NamedTuple):
    left: int; right: int
""",
    "callee": """
from lvdist.compiled import kernel
@kernel
def answer(): return 1
@kernel
def other(): return 5
""",
    "caller": """
from lvdist.compiled import kernel
import facts
from callee import answer, other
from facts import Code, TABLE
@kernel
def by_callee(): return answer()
@kernel
def by_neighbour(): return other()
@kernel
def by_constant(): return facts.SCALE
@kernel
def by_array(): return TABLE[1]
@kernel
def by_enum(): return Code.BAD.value
@kernel
def by_field(pair): return pair.left
""",
}
SCRIPT = """
import json
from numba.core import event
from caller import *
with event.install_recorder("numba:compile") as record:
    values = [by_callee(), by_neighbour(), by_constant(), by_array(), by_enum(), by_field(facts.Pair(7, 8))]
print(json.dumps([values, sorted({found.data["dispatcher"].__name__ for _, found in record.buffer})]))
"""
VALUES = [1, 5, 1, 20, 100, 7]


def python(script, folder, **variables):
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1", **variables}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture
def run(tmp_path):
    """Gives the kernels' values, and the names of those that were compiled. The cache is filled."""
    for name, text in MODULES.items():
        (tmp_path / f"{name}.py").write_text(text)

    def run():
        return python(SCRIPT, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    assert run()[0] == VALUES
    return run


def cached(folder):
    return sorted(file for file in (folder / "cache").rglob("*.kernel"))


def test_an_edit_compiles_what_depends_on_it_and_nothing_else(tmp_path, run):
    count = len(cached(tmp_path))
    edits = {
        "callee": {"return 1": "return 2", "@kernel\ndef other": "# moved down\n@kernel\ndef other"},
        "facts": {"= 1\n": "= 3\n", "20]": "21]", "100": "101", "left: int; right": "right: int; left"},
    }
    for name, changes in edits.items():
        text = MODULES[name]
        for old, new in changes.items():
            text = text.replace(old, new)
        (tmp_path / f"{name}.py").write_text(text)
    values, compiled = run()
    assert values == [2, 5, 3, 21, 101, 8]
    assert compiled == ["answer", "by_array", "by_callee", "by_constant", "by_enum", "by_field"]
    assert len(cached(tmp_path)) <= count + 1  # outdated code goes; by_field has gained a signature


def test_a_damaged_cache_mends_itself(tmp_path, run):
    files = cached(tmp_path)
    contents = [file.read_bytes() for file in files]
    for index, (file, whole) in enumerate(zip(files, contents, strict=True)):
        half = len(whole) // 2
        flipped = whole[:half] + bytes([whole[half] ^ 1]) + whole[half + 1 :]
        file.write_bytes([b"", whole[:half], flipped, contents[index - 1]][index % 4])
    values, compiled = run()
    assert (values, len(compiled)) == (VALUES, 8)
    assert run() == [VALUES, []]


def test_a_helper_compiles_ahead_only_when_the_cache_is_cold(tmp_path):
    (tmp_path / "callee.py").write_text(MODULES["callee"])
    (tmp_path / "ahead.py").write_text("import callee; callee.other()")
    script = """
import json, time, psutil
from numba.core import event
from lvdist.compiled.helper import helped_by
import callee
with event.install_recorder("numba:compile") as record, helped_by("ahead"):
    callee.answer()
    children = psutil.Process().children()
    while any(child.status() != "zombie" for child in children):
        time.sleep(0.05)
    assert callee.other() == 5
print(json.dumps([len(children), sorted({found.data["dispatcher"].__name__ for _, found in record.buffer})]))
"""
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_NUM_THREADS": "2"}
    assert python(script, tmp_path, **variables) == [1, ["answer"]]
    assert python(script, tmp_path, **variables) == [0, []]


def test_a_process_does_other_work_while_another_compiles_its_kernel(tmp_path):
    (tmp_path / "callee.py").write_text(MODULES["callee"])
    script = """
import pathlib, filelock, callee
from lvdist.compiled.helper import helped_by
callee.answer()
(taken,) = pathlib.Path("cache").rglob("*answer*.kernel")
lock = filelock.FileLock(taken.with_name(taken.name.replace("answer", "other").rsplit(".", 3)[0] + "-lock"))
lock.acquire()
with helped_by("unused", meanwhile=lock.release):
    print([callee.other(), int(lock.is_locked)])
"""
    assert python(script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"), NUMBA_NUM_THREADS="1") == [5, 0]


def test_the_rehearsal_compiles_the_kernels_as_a_real_fit_calls_them(tmp_path):
    generate_quotes(Underlying("A", strikes=8), dt.date(2025, 2, 3)).to_csv(
        tmp_path / "quotes.csv", index=False
    )
    script = """
import lvdist
from lvdist.inverse import rehearsal
from lvdist.inverse.functional.model import trajectory
from lvdist.inverse.tikhonov.riccati import backward_sweep, forward_sweep
from lvdist.market.consensus import _fit
from lvdist.dupire.segments import values_at
kernels = trajectory, backward_sweep, forward_sweep, _fit, values_at
def counts(): return [len(kernel.signatures) for kernel in kernels]
rehearsal.rehearse_prices()
rehearsal.rehearse_fit()
rehearsed = counts()
lvdist.calibrate(lvdist.read_quotes("quotes.csv")[0])
print(rehearsed + counts())
"""
    assert python(script, tmp_path) == [1] * 10


def test_without_the_compiler_a_fit_gives_the_same_surface(tmp_path):
    small = Underlying("A", weeklies=0, monthlies=1, quarterlies=1, strikes=8)
    quotes = generate_quotes(small, dt.date(2025, 2, 3)).assign(exercise="american")
    quotes.to_csv(tmp_path / "quotes.csv", index=False)
    script = """
import lvdist
fit = lvdist.calibrate(lvdist.read_quotes("quotes.csv")[0])
print(fit.surface.implied_vol(0.2, [-0.1, 0, 0.1]).tolist())
"""
    fit = lvdist.calibrate(lvdist.read_quotes(tmp_path / "quotes.csv")[0])
    expected = fit.surface.implied_vol(0.2, [-0.1, 0, 0.1])
    assert python(script, tmp_path, NUMBA_DISABLE_JIT="1") == pytest.approx(expected, rel=1e-5)
