"""A model survives the trip through R's lists, and edits to those lists are fitted."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pyjabba as jb
from pyjabba.contract.inputs import Tables
from pyjabba.contract.words import Labels
from pyjabba.models.jabba.from_lists import parse_model
from pyjabba.models.jabba.to_lists import to_layout
from tests.model.random_models import models


def differences(a, b, path="model"):
    """The places in which two typed values differ."""
    if dataclasses.is_dataclass(a) and type(a) is type(b):
        for field in dataclasses.fields(a):
            pair = getattr(a, field.name), getattr(b, field.name)
            yield from differences(*pair, f"{path}.{field.name}")
    elif isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
        for i, pair in enumerate(zip(a, b, strict=True)):
            yield from differences(*pair, f"{path}[{i}]")
    elif not (np.array_equal(a, b, equal_nan=True) if isinstance(a, np.ndarray) else a == b):
        yield path


def tables_of(model):
    def table(columns):
        return pd.DataFrame({"Year": model.years} | columns)

    fleets = getattr(model.production, "fleets", {"all": 0})
    auxiliary = model.auxiliary and table({x.name: x.observed for x in model.auxiliary.series})
    return Tables(
        catch=table(dict.fromkeys(fleets, model.catch.reported / len(fleets))),
        cpue=table({series.name: series.observed for series in model.indices.series}),
        auxiliary=auxiliary,
    )


@given(models(), st.text(), st.sampled_from(["Fmsy", "Hmsy"]))
def test_a_model_goes_to_the_layout_and_back(model, name, harvest_label):
    target = model.production.target
    labels = Labels(assessment=name, scenario="a", harvest_label=harvest_label, target=target)
    layout = to_layout(model, tables_of(model), labels, {})
    assert list(differences(model, parse_model(*layout))) == []
    assert Labels.from_entries(layout[2]) == labels


@pytest.fixture
def jbinput(example_input):
    return example_input.rebuild()


def test_an_edit_changes_its_part_and_nothing_else(jbinput):
    before = jbinput.model
    jbinput.jagsdata["r.pr"][0] = 0.5
    jbinput.settings["proc.dyn"] = True
    changed = ["model.production.r.a", "model.process.grows_when_depleted"]
    assert list(differences(before, jbinput.model)) == changed


def test_a_model_cannot_be_changed(jbinput):
    with pytest.raises(ValueError, match="read-only"):
        jbinput.model.catch.reported[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        jbinput.model.process.quiet_years = 3


@pytest.mark.filterwarnings("ignore::pyjabba.ConvergenceWarning")
@pytest.mark.parametrize("engine", [pytest.param("jags", marks=pytest.mark.jags), "nuts"])
def test_an_edit_is_fitted_even_after_a_first_fit_which_keeps_its_own_input(jbinput, engine):
    short = {"ni": 200, "nb": 100, "nt": 1, "nc": 1, "engine": engine, "verbose": False}
    first = jb.fit_jabba(jbinput, **short)
    jbinput.jagsdata["r.pr"] = [0.4, 0.001]
    jbinput.jagsdata["I"][-1] = 7.0
    second = jb.fit_jabba(jbinput, **short)
    assert_allclose(np.median(second.posteriors["r"]), 0.4, rtol=0.01)
    assert second.diags["obs"].iloc[-1] == 7
    assert first.input.priors["r"].a == 0.25
    assert first.diags["obs"].iloc[-1] != 7


@pytest.mark.parametrize(
    ("key", "value"), [("r.pr", [0.2]), ("TC", np.ones(3)), ("I", np.ones((2, 40))), ("mu.m", "x")]
)
def test_an_edit_of_the_wrong_shape_is_named(jbinput, key, value):
    jbinput.jagsdata[key] = value
    with pytest.raises(jb.InputError, match=rf"jagsdata\['{key}'\] must hold"):
        jb.fit_jabba(jbinput)


def test_an_edit_that_cannot_be_fitted_is_announced(jbinput):
    jbinput.jagsdata["Plim"] = 0.25
    with pytest.warns(jb.JabbaWarning, match=r"slope\.HS is not fitted"):
        assert jbinput.as_fitted().model.production.Plim == 0.25


def test_an_input_still_answers_to_its_released_names(example_fit):
    jbinput, nodes = example_fit.input, example_fit.posteriors
    assert_array_equal(jbinput.expected(nodes, jbinput.series[0]), nodes["Ihat"][..., 0])
    assert_array_equal(jbinput.dynamics(nodes).Hmsy, nodes["Hmsy"])
    assert jbinput.sampler_data["K_bounds"][1] == pytest.approx(1e10 * example_fit.catch.mean())
    assert jbinput.target is jbinput.status_prior_node is jbinput.status_with_prior(nodes) is None
    assert not hasattr(jbinput, "no_such_name")
