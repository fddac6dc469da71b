"""What ``fit_many`` promises, whichever executor runs it."""

import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

from pyjabba import BatchError, ConvergenceWarning, InputError, JabbaWarning, fit_jabba, fit_many
from pyjabba.base.errors import warn

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.ConvergenceWarning")

SHORT = {"ni": 60, "nb": 20, "nt": 1}
HERE = {"cores": 1, "verbose": False}


def inverse(x):
    return 1 / x


def test_a_fit_is_the_same_alone_in_any_order_and_on_any_executor(example_input):
    inputs = {"all": example_input, "peel": example_input.peeled(2)}
    alone = {name: fit_jabba(x, verbose=False, **SHORT) for name, x in inputs.items()}
    with ThreadPoolExecutor(2) as threads:
        batches = [
            fit_many(inputs, **HERE, **SHORT),
            fit_many(reversed(inputs.items()), executor=threads, verbose=False, **SHORT),
            fit_many(inputs, cores=2, verbose=False, **SHORT),
        ]
    assert [list(fits) for fits in batches] == [["all", "peel"], ["peel", "all"], ["all", "peel"]]
    for fits in batches:
        for name, fit in alone.items():
            np.testing.assert_array_equal(fits[name].draws["P"], fit.draws["P"])


def test_results_keep_the_order_of_the_inputs_not_of_finishing():
    fits = fit_many(iter([4, 2, ("named", 1)]), estimator=inverse, summarise=str, **HERE)
    assert list(fits.items()) == [(0, "0.25"), (1, "0.5"), ("named", "1.0")]
    assert repr(fits) == "<Fits: 3 finished (0 resumed), 0 failed>"
    assert fit_many([], **HERE).log.empty


def test_an_estimator_gets_only_the_settings_that_it_takes():
    everything = fit_many([0], estimator=lambda x, **given: given, extra=1, seed=7, **HERE)
    assert everything[0] == {"seed": 7, "cores": 1, "verbose": False, "extra": 1}
    seeds = fit_many({"a": 0, "abc": 0}, estimator=lambda x, seed: seed, seed=len, **HERE)
    assert dict(seeds) == {"a": 1, "abc": 3} == seeds.log["seed"].to_dict()


@pytest.mark.parametrize(("count", "share"), [(1, 2), (2, 1), (5, 1)])
def test_cores_are_shared_out_and_libraries_keep_to_one_thread(count, share):
    def allowance(_, cores):
        inner = fit_many([0], estimator=lambda _, cores: cores, verbose=False)
        return cores, inner[0], {library["num_threads"] for library in threadpool_info()}

    fits = fit_many(range(count), estimator=allowance, cores=2, verbose=False)
    assert list(fits.values()) == [(share, share, {1})] * count


def test_inputs_are_read_only_a_little_ahead_of_the_results(tmp_path):
    ahead = []

    def inputs():
        for i in range(1, 41):
            ahead.append(i - len(list(tmp_path.glob("*.json"))))
            yield i

    with ThreadPoolExecutor(2) as threads:
        fit_many(
            inputs(),
            estimator=inverse,
            executor=threads,
            cores=2,
            output_dir=tmp_path,
            verbose=False,
        )
    assert len(ahead) == 40
    assert max(ahead) <= 4


def test_an_input_is_copied_before_the_generator_changes_it():
    def inputs(shared):
        for shared[0] in range(20):
            yield shared

    with ThreadPoolExecutor(1) as thread:
        fits = fit_many(inputs([0]), estimator=sum, executor=thread, verbose=False)
    assert list(fits.values()) == list(range(20))


def test_a_failure_is_named_with_its_seed_and_loses_nothing_else():
    with pytest.raises(BatchError, match=r"'bad' \(seed 9\): ZeroDivisionError") as caught:
        fit_many({"a": 1, "bad": 0, "c": 4}, estimator=inverse, seed=9, **HERE)
    fits = pickle.loads(pickle.dumps(caught.value)).fits
    assert dict(fits) == {"a": 1, "c": 0.25}
    assert list(fits.failures) == ["bad"]
    assert "return 1 / x" in str(caught.value.__cause__)


def test_failures_can_be_counted_instead():
    with pytest.warns(JabbaWarning, match=r"(?s)7 of 8 fits failed.*and 2 more"):
        fits = fit_many([0] * 7 + [1], estimator=inverse, on_error="warn", **HERE)
    assert fits.log["status"].value_counts().to_dict() == {"failed": 7, "done": 1}


def test_what_cannot_travel_fails_alone():
    def lock_for_two(x):
        return threading.Lock() if x == 2 else x

    with pytest.raises(BatchError, match="2 of 3") as caught:
        fit_many([threading.Lock(), 1, 2], estimator=lock_for_two, cores=2, verbose=False)
    assert dict(caught.value.fits) == {1: 1}


def test_a_generator_that_fails_leaves_the_earlier_results():
    with ThreadPoolExecutor(2) as threads, pytest.raises(ZeroDivisionError) as caught:
        fit_many(map(inverse, [1, 2, 0]), estimator=inverse, executor=threads, verbose=False)
    assert dict(caught.value.fits) == {0: 1, 1: 2}


@pytest.mark.parametrize("where", ["here", "threads", "processes"])
def test_each_warning_reaches_the_caller_once_under_its_own_fit(where):
    def grumble(x):
        warn(f"own {x}", ConvergenceWarning)
        warnings.warn("shared", RuntimeWarning, stacklevel=1)

    with ThreadPoolExecutor(3) as threads, warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        before = warnings.showwarning, list(warnings.filters)
        place = {"here": {"cores": 1}, "threads": {"executor": threads}, "processes": {"cores": 2}}
        fit_many(range(3), estimator=grumble, verbose=False, **place[where])
        assert (warnings.showwarning, warnings.filters) == before
    expected = [(ConvergenceWarning, f"Fit {i}: own {i}") for i in range(3)]
    assert [(w.category, str(w.message)) for w in heard] == [
        *expected,
        (RuntimeWarning, "Fits 0, 1, 2: shared"),
    ]
    assert {w.filename for w in heard} == {__file__}


def test_a_flood_of_warnings_is_cut_short_but_logged():
    with pytest.warns(JabbaWarning) as heard:
        fits = fit_many(range(30), estimator=lambda x: warn(f"number {x}"), **HERE)
    assert len(heard) == 11
    assert "and 15 more" in str(heard[-1].message)
    assert fits.log.at[29, "warnings"] == "number 29"


def test_there_is_one_progress_bar(example_input, capsys):
    fit_many([example_input] * 2, cores=1, **SHORT)
    shown = capsys.readouterr().err
    assert "Fitting" in shown
    assert "Sampling" not in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": pd.DataFrame()}, "not a DataFrame"),
        ({"inputs": ["catch.csv"]}, "Input 0 is a str"),
        ({"inputs": [("a", 1), ("a", 2)], "estimator": abs}, "Two inputs are named 'a'"),
        ({"inputs": [([], 1)], "estimator": abs}, "cannot be a name"),
        ({"summarize": abs}, "Did you mean 'summarise'"),
        ({"summarise": "median"}, "must be a function"),
        ({"engine": "nut"}, "Did you mean 'nuts'"),
        ({"ni": -1}, "ni must be at least 1"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"cores": 0}, "cores must be at least 1"),
        ({"executor": 4}, "use cores"),
        ({"on_error": "ignore"}, "on_error cannot be"),
        ({"save_jabba": True}, "Give output_dir"),
        ({"output_dir": __file__}, "Cannot write to output_dir"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(example_input, arguments, message):
    with pytest.raises(InputError, match=message):
        fit_many(**{"inputs": [example_input]} | HERE | arguments)
