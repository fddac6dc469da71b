"""Depletion against the stock without fishing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyjabba as jb


def test_a_draw_is_replayed_without_its_catch(example_fit):
    nodes, i = example_fit.posteriors, 7
    r, m, K, P = (nodes[name][i] for name in ("r", "m", "K", "P"))

    def grown(x):
        return x + r / (m - 1) * x * (1 - x ** (m - 1))

    unfished = [P[0] / nodes["psi"][i]]
    for year, catch in enumerate(nodes["estC"][i, :-1]):
        unfished.append(grown(unfished[-1]) * P[year + 1] / (grown(P[year]) - catch / K))
    own = jb.dynamic_depletion(example_fit).query("iter == @i + 1")
    assert_allclose(own["BBF0"], own["BB0"] / np.array(unfished), rtol=1e-8)


@pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
def test_a_stock_that_is_hardly_fished_is_not_depleted_whatever_its_process(example_input):
    catch = example_input.tables.catch
    inp = example_input.rebuild(
        catch=catch.iloc[:, :1].assign(catch=1e-3), K_prior=(1e5, 0.1), psi_prior=(1, 1e-4),
        K_bounds=(1, 1e9), q_bounds=(1e-30, 1e3), lag=3, proc_rho=0.5,
    )  # fmt: skip
    fit = jb.fit_jabba(inp, ni=200, nb=100, nt=1, nc=1, verbose=False)
    table = jb.dynamic_depletion(fit)
    assert table["BB0"].std() > 0.05
    assert_allclose(table["BBF0"], 1, atol=2e-3)


def test_the_majuro_plot_and_a_pool_use_it(example_fit):
    table = jb.dynamic_depletion(example_fit)
    final = table[table["year"] == example_fit.yr[-1]]
    limit = final["BBF0"].quantile(0.3)
    for given in example_fit, {"a": example_fit}, jb.pool_runs([table]).kobe:
        red = jb.majuro_probabilities(given, limit, dynamic=True)["red"].item()
        assert red == pytest.approx(0.3, abs=0.002)
    assert "F=0" in jb.jbplot_majuro(example_fit, dynamic=True).axes[0].get_xlabel()
    with pytest.raises(jb.InputError, match="dynamic_depletion"):
        jb.majuro_probabilities(example_fit.kobe, dynamic=True)


@pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
def test_a_run_gives_its_own_table(reference):
    run, n = jb.read_ss3(reference / "ss3/boarfish_3.30.23"), 10_000
    draws = jb.dynamic_depletion(run).groupby("year")["BBF0"]
    assert (abs(draws.mean() - run.dynamic_b0["depletion"]) < 4 * draws.std() / n**0.5 + 1e-4).all()
