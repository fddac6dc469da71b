"""The audit of R JABBA 2.3.5's exported functions. formals.R records them in formals.json."""

import inspect
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pyjabba as jb

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")

HERE = Path(__file__).parent
FORMALS = {
    function.replace(".", "_"): {name.replace(".", "_"): x for name, x in arguments.items()}
    for function, arguments in json.loads((HERE / "formals.json").read_text()).items()
}
del FORMALS["jabba_hindcast"]  # R's only stops, with a pointer to hindcast_jabba
PLOTS = [name for name in FORMALS if name.startswith("jbplot_")]


def r_defaults(function):
    return {name: x for name, x in FORMALS[function].items() if x != "?"}


def with_r_defaults(function, *required, **changes):
    """Call a function with every argument spelt out, by position as far as R's defaults go."""
    given = dict(zip(FORMALS[function], required, strict=False))
    given = r_defaults(function) | given | changes
    positional = []
    for name in FORMALS[function]:
        if name not in given:
            break
        positional.append(given.pop(name))
    return getattr(jb, function)(*positional, **given)


def test_the_record_is_what_r_says():
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    result = subprocess.run(["Rscript", HERE / "formals.R"], capture_output=True, text=True)
    if "no package called" in result.stderr:
        pytest.skip("R JABBA is not installed")
    assert result.stdout == (HERE / "formals.json").read_text()


@pytest.mark.parametrize("function", FORMALS)
def test_names_and_order(function):
    parameters = inspect.signature(getattr(jb, function)).parameters.values()
    positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert positional[: len(FORMALS[function])] == list(FORMALS[function])


def test_the_manual_names_every_function():
    page = (HERE.parents[1] / "docs/from-r.md").read_text("utf-8")
    assert [
        x for x in [*FORMALS, "jabba_hindcast"] if x not in PLOTS and f"`{x}`" not in page
    ] == []


def test_build_jabba_has_rs_defaults():
    tables = jb.example_data()
    spelt_out = with_r_defaults("build_jabba", **tables, verbose=False)
    plain = jb.build_jabba(**tables, verbose=False)
    np.testing.assert_equal(dict(spelt_out.jagsdata), dict(plain.jagsdata))
    np.testing.assert_equal(dict(spelt_out.settings), dict(plain.settings))


def test_other_functions_have_rs_defaults(example_fit, hindcast, forecast):
    tables = jb.example_data()
    ages = pd.DataFrame({"year": 2000, "age": range(5), "data": [9, 20, 8, 3, 2]})
    required = {
        "addBfrac": [example_fit],
        "cmsy_bkprior": [tables["catch"]],
        "fw_jabba": [example_fit],
        "fw_jabba_ctrl": [example_fit],
        "get_beta": [0.8, 0.1],
        "get_gamma": [0.8, 0.1],
        "jb_hockeystick": [forecast],
        "jbhcxval": [hindcast],
        "jbio": [],
        "jbmase": [hindcast],
        "jbretro": [hindcast],
        "jbruns_sig3": [[1, -2, 3, 4, -1]],
        "jbrunstest": [example_fit],
        "jbspr0": [],
        "jgrow": [],
        "plot_lnorm": [0.8, 0.1],
        "rc4": [4],
        "ss3col": [4],
        "zage": [ages],
    }
    for function, arguments in required.items():
        spelt_out, plain = with_r_defaults(function, *arguments), getattr(jb, function)(*arguments)
        if function == "jbhcxval":
            spelt_out, plain = jb.jbmase(spelt_out), jb.jbmase(plain)
        if function == "jbio":  # which records t0 as it was given
            spelt_out.grow.param = plain.grow.param
        assert repr(spelt_out) == repr(plain), function


def test_fitting_takes_rs_arguments_by_position(example_input, tmp_path):
    short = {"ni": 60, "nt": 1, "nb": 20, "nc": 2, "verbose": False}
    fit = with_r_defaults("fit_jabba", example_input, **short, output_dir=tmp_path, seed=7)
    assert (fit.run.ni, fit.run.nb, fit.run.seed) == (60, 20, 7)
    hc = with_r_defaults("hindcast_jabba", example_input, fit, **short, peels=1, cores=1)
    assert [x.input.peels for x in hc.values()] == [0, 1]
    points = with_r_defaults("mp_jabba", example_input, **short, par_quantile=[0.1, 0.9]).refpts
    assert (points.loc[0.1] < points.loc[0.9]).all()


@pytest.mark.parametrize("function", PLOTS)
def test_plots_take_rs_defaults(function, example_fit, hindcast, forecast, tmp_path):
    special = {"retro": hindcast, "hcxval": hindcast, "Crisk": forecast, "prj": forecast}
    subject = special.get(function.removeprefix("jbplot_"), example_fit)
    folder = {"output_dir": tmp_path} if "output_dir" in FORMALS[function] else {}
    figure = with_r_defaults(function, subject, **folder)
    assert isinstance(figure, Figure)
    assert bool(figure.axes) == (function != "jbplot_bprior")
    assert not list(tmp_path.iterdir())
