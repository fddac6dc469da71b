"""Compiled code is kept outside the installation, and is never stale."""

import errno
import importlib
import runpy
import sys

import numba
import pytest

import pyjabba as jb
from pyjabba.engines.compiling import _announce, compile_together, kernel

SOURCE = """
import numba
from pyjabba.engines.compiling import c_function

@c_function(numba.float64, numba.float64)
def shifted(x):
    return helper(x) + SHIFT
"""


@kernel
def double(x):
    return 2 * x


@kernel
def triple(x):
    return 3 * x


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """Load one unchanged file afresh, as a new session would, with the given imports."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "installed" / "model.py"
    path.parent.mkdir()
    path.write_text(SOURCE)
    return lambda **names: runpy.run_path(str(path), names, run_name="__main__")["shifted"]()


def test_a_second_session_loads_from_the_cache(compiled, tmp_path):
    first, second = (compiled(helper=double, SHIFT=1.0) for _ in range(2))
    assert (first.cache_hits, second.cache_hits) == (0, 1)
    assert second.ctypes(5) == 11
    assert [path.name for path in (tmp_path / "installed").iterdir()] == ["model.py"]


def test_compiling_is_announced_once_and_loading_is_not(compiled, capsys):
    for announcements in (1, 0):
        _announce.cache_clear()
        compiled(helper=double, SHIFT=1.0)
        assert capsys.readouterr().err.count("Compiling what") == announcements


def test_a_change_in_another_file_is_compiled(compiled):
    assert compiled(helper=double, SHIFT=1.0).ctypes(5) == 11
    assert compiled(helper=triple, SHIFT=1.0).ctypes(5) == 16
    assert compiled(helper=triple, SHIFT=2.0).ctypes(5) == 17


def test_it_works_without_a_cache(compiled, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    with pytest.warns(jb.JabbaWarning, match="NUMBA_CACHE_DIR"):
        assert compiled(helper=double, SHIFT=1.0).ctypes(5) == 11


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: whole[:40],
        lambda whole: whole[:200] + bytes(len(whole[200:2000])) + whole[2000:],
        lambda whole: whole[:-30] + bytes([whole[-30] ^ 1]) + whole[-29:],
    ],
    ids=["cut", "zeroed", "flipped"],
)
def test_a_damaged_cache_is_replaced(compiled, tmp_path, pattern, damage):
    compiled(helper=double, SHIFT=1.0)
    (path,) = (tmp_path / "cache").rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    rebuilt = compiled(helper=double, SHIFT=1.0)
    assert (rebuilt.cache_hits, rebuilt.ctypes(5)) == (0, 11)
    assert compiled(helper=double, SHIFT=1.0).cache_hits == 1


def test_a_cache_on_a_full_disk_is_done_without(compiled, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    with pytest.warns(jb.JabbaWarning, match="NUMBA_CACHE_DIR"):
        assert compiled(helper=double, SHIFT=1.0).ctypes(5) == 11


def test_it_compiles_where_the_user_has_turned_numba_off(compiled, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert compiled(helper=kernel(double.py_func), SHIFT=1.0).ctypes(5) == 11
    assert numba.config.DISABLE_JIT == 1


@pytest.mark.parametrize("helper_works", [True, False])
def test_another_process_compiles_or_else_this_one_does(tmp_path, monkeypatch, helper_works):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    name = f"elsewhere_{helper_works}"
    (tmp_path / f"{name}.py").write_text(SOURCE.replace("helper(x) + SHIFT", "x + 1"))
    monkeypatch.syspath_prepend(tmp_path)
    if not helper_works:
        monkeypatch.setattr("sys.executable", "false")
    shifted = importlib.import_module(name).shifted
    again = importlib.reload(sys.modules[name]).shifted
    compile_together([], [shifted])
    assert (shifted().cache_hits, shifted().ctypes(5)) == (helper_works, 6)
    compile_together([], [again])
    assert again._helper is None
