"""The output folder: what is run again, and what is not."""

import copy
import dataclasses
import functools
import gc
import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyjabba
from pyjabba import ConvergenceWarning, InputError, JabbaFit, JabbaWarning, fit_many
from pyjabba.results.resuming import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.ConvergenceWarning")


@pytest.fixture
def batch(tmp_path):
    return functools.partial(fit_many, output_dir=tmp_path / "out", cores=1, verbose=False)


@pytest.fixture
def short_batch(batch):
    return functools.partial(batch, ni=40, nb=20, nt=1)


def statuses(fits):
    return list(fits.log["status"])


def test_only_changed_inputs_and_settings_are_fitted_again(short_batch, example_input):
    first = short_batch({"a": example_input, "b": example_input})
    catch = example_input.data["catch"].copy()
    catch.iloc[3, 1] += 1
    with pytest.warns(ConvergenceWarning, match="'a'"):  # a saved fit still warns
        second = short_batch({"b": example_input.rebuild(catch=catch), "a": example_input})
    assert statuses(second) == ["done", "resumed"]
    np.testing.assert_array_equal(second["a"].draws["K"], first["a"].draws["K"])
    for change in ({"seed": 1}, {"ni": 41}):
        assert statuses(short_batch({"a": example_input}, **change)) == ["done"]
    assert statuses(short_batch({"a": example_input.rebuild()}, cores=2)) == ["resumed"]


def test_saved_fits_are_not_held_in_memory(short_batch, example_input):
    def live_fits():
        gc.collect()
        return sum(type(x) is JabbaFit for x in gc.get_objects())

    before = live_fits()
    fits = short_batch([example_input] * 3)
    assert live_fits() == before
    assert all(isinstance(fit, JabbaFit) for fit in fits.values())


@pytest.mark.parametrize("pattern", ["*.nc", "*.json"])
def test_a_damaged_file_is_fitted_again(short_batch, example_input, tmp_path, pattern):
    short_batch([example_input])
    (path,) = (tmp_path / "out").glob(pattern)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.warns(JabbaWarning, match="damaged"):
        assert statuses(short_batch([example_input])) == ["done"]


def test_a_changed_digit_in_a_saved_summary_is_noticed(batch, tmp_path):
    batch([1234.5], estimator=float)
    (path,) = (tmp_path / "out").glob("*.json")
    path.write_text(path.read_text().replace("1234.5", "1934.5"))
    with pytest.warns(JabbaWarning, match="damaged"):
        assert batch([1234.5], estimator=float)[0] == 1234.5


def test_results_are_reused_after_a_move_of_pyjabba_but_not_after_a_change(tmp_path):
    def status(installed):
        script = (
            "import pyjabba as jb; fits = jb.fit_many([1], estimator=float, output_dir='../out')\n"
            "print(fits.log['status'].iloc[0])"
        )
        return subprocess.check_output([sys.executable, "-c", script], cwd=installed, text=True)

    first, moved = tmp_path / "first", tmp_path / "moved"
    shutil.copytree(Path(pyjabba.__file__).parent, first / "pyjabba")
    assert status(first) == "done\n"
    assert status(first.rename(moved)) == "resumed\n"
    with (moved / "pyjabba/engines/nuts.py").open("a") as source:
        source.write("CORRECTED = True\n")
    assert status(moved) == "done\n"


def test_a_failed_fit_is_tried_again(batch, tmp_path):
    files = [tmp_path / "a.txt", tmp_path / "b.txt"]
    files[0].write_text("a")
    with pytest.warns(JabbaWarning, match="FileNotFoundError"):
        batch(files, estimator=lambda path: path.read_text(), on_error="warn")
    files[1].write_text("b")
    assert statuses(batch(files, estimator=lambda path: path.read_text())) == ["resumed", "done"]
    files[0].write_text("changed")
    assert batch(files, estimator=lambda path: path.read_text())[0] == "changed"


def test_summaries_come_back_exactly(batch):
    def summary(x):
        table = pd.DataFrame({"name": ["a", "b"], "value": [x / 3, np.nan]})
        return {"table": table, "draws": np.arange(3000.0).reshape(3, -1) / 7, "k": (np.inf, None)}

    batch([1], estimator=summary)
    fits = batch([1], estimator=summary)
    assert statuses(fits) == ["resumed"]
    pd.testing.assert_frame_equal(fits[0]["table"], summary(1)["table"])
    np.testing.assert_array_equal(fits[0]["draws"], summary(1)["draws"])
    assert fits[0]["k"] == (np.inf, None)


def test_what_cannot_be_saved_or_compared_is_refused(batch):
    with pytest.raises(InputError, match="Use summarise"):
        batch([1], estimator=lambda x: object())
    with pytest.raises(InputError, match="cannot be resumed safely"):
        batch([(x for x in [1])], estimator=list)


def test_names_stay_inside_the_folder_and_apart(batch, tmp_path):
    names = ["../up", "a/b", "a_b", "", "x" * 500, ("EB", 1), "A", "a", 1, "1"]
    inputs = {name: i for i, name in enumerate(names)}
    batch(inputs, estimator=abs)
    assert dict(batch(inputs, estimator=abs)) == inputs
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert len(list((tmp_path / "out").iterdir())) == len(names)


def defined(source):
    namespace = {"__name__": "__main__", "dataclasses": dataclasses}
    exec(source, namespace)
    return namespace["f"]


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda x: x * VALUE",
        "def f(x, k=VALUE): return x * k",
        "k = VALUE\ndef f(x): return [k * y for y in x]",
        "def g(): return VALUE\ndef f(x): return g() if x else f(1)",
        "f = (lambda k: lambda x: x * k)(VALUE)",
        "import functools\nf = functools.partial(pow, VALUE)",
        "import functools\n@functools.cache\ndef f(x): return VALUE",
        "import numpy as np\nrng = np.random.default_rng(VALUE)\nf = lambda: rng.random()",
        "class C:\n k = [VALUE]\n def g(self): return self.k\nf = C().g",
        "class C:\n @property\n def k(self): return VALUE\nf = C()",
        "@dataclasses.dataclass\nclass C:\n k: int\nf = C(VALUE)",
        "import xarray\nf = xarray.DataArray([1], {'year': [VALUE]})",
        "import pandas\nf = pandas.DataFrame({'a': [1]}, index=[VALUE])",
        "f = {'a', 'b', VALUE}",
    ],
)
def test_a_fingerprint_follows_whatever_a_function_or_value_depends_on(source):
    one, again, two = (fingerprint(defined(source.replace("VALUE", x))) for x in "112")
    assert one == again != two


def test_a_fingerprint_follows_the_users_own_modules(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_stock.py").write_text("k = 1")
    module = importlib.import_module("my_stock")
    before = fingerprint(module)
    (tmp_path / "my_stock.py").write_text("k = 2")
    assert fingerprint(module) != before


def test_a_fingerprint_ignores_caches_and_memory_layout(example_input):
    fresh = example_input.rebuild()
    before = fingerprint(fresh)
    assert fresh.series
    assert fingerprint(fresh) == fingerprint(copy.deepcopy(fresh)) == before
    assert fingerprint(np.eye(3)[:2]) == fingerprint(np.asfortranarray(np.eye(3)[:2]))
    assert len({fingerprint(x) for x in (1, 1.0, True, "1", [1], (1,), [[1], []], [[], [1]])}) == 8
