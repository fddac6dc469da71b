"""The four models, against their truth and against posteriors computed without JAGS."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from pyjabba import ConvergenceWarning, InputError, JabbaWarning, MissingResultError, fit_biology
from pyjabba.app.example import TRUTH


def quick(**arguments):
    return fit_biology(**{"ni": 600, "nb": 100, "verbose": False} | arguments)


@pytest.mark.parametrize("model", TRUTH)
def test_recovers_the_truth(fits, model):
    draws = fits[model].draws
    for name, truth in TRUTH[model].items():
        assert abs(draws[name].mean() - truth) < 4 * draws[name].std(), name


def test_length_weight_agrees_with_least_squares_and_corrects_its_bias(fits, fish):
    fit, table = fits["length_weight"], fish["length_weight"]
    for suffix, code in ("_f", "F"), ("_m", "M"):
        rows = table[table["sex"] == code]
        line = stats.linregress(np.log(rows["length"]), np.log(rows["weight"]))
        slope, ess = fit.draws["bW" + suffix], fit.summary.at["bW" + suffix, "ess_bulk"]
        assert slope.mean() == pytest.approx(line.slope, abs=4 * line.stderr / np.sqrt(ess))
        assert slope.std() == pytest.approx(line.stderr, rel=4 / np.sqrt(2 * ess))
    # Uncorrected, the curve would be 2% low, and the mean ratio is known to 0.3%.
    curve = fit.predict(table["length"].unique()).set_index(["sex", "length"])["median"]
    keys = pd.MultiIndex.from_arrays(
        [table["sex"].map({"F": "female", "M": "male"}), table["length"]]
    )
    assert np.mean(table["weight"].to_numpy() / curve[keys].to_numpy()) == pytest.approx(
        1, abs=0.008
    )


def agrees_with_importance_sampling(fit, scales, log_posterior):
    """``log_posterior`` is a density of the parameters themselves, fish by fish."""
    to_u = {"log": np.log, "logit": logit, "": lambda x: x}
    u = np.column_stack([to_u[scale](fit.draws[name]) for name, scale in scales.items()])
    proposal = stats.multivariate_t(u.mean(axis=0), 1.3 * np.cov(u.T), df=5)
    tried = proposal.rvs(20_000, np.random.default_rng(1))
    values, jacobian = {}, 0
    for (name, scale), x in zip(scales.items(), tried.T, strict=True):
        values[name] = {"log": np.exp, "logit": expit, "": lambda x: x}[scale](x)[:, None]
        if scale:
            jacobian += x + 2 * np.log(expit(-x)) * (scale == "logit")
    with np.errstate(all="ignore"):
        log_weight = log_posterior(values) + jacobian - proposal.logpdf(tried)
    weight = np.nan_to_num(np.exp(log_weight - np.nanmax(log_weight)))
    weight /= weight.sum()
    mean = weight @ tried
    sd = np.sqrt(weight @ (tried - mean) ** 2)
    error = np.sqrt(1 / fit.summary.loc[list(scales), "ess_bulk"].to_numpy() + weight @ weight)
    assert error.max() < 0.08
    assert (np.abs(u.mean(axis=0) - mean) < 4 * sd * error).all()
    # An sd's error grows as the root of kurtosis - 1, which is 2 for a normal.
    kurtosis = np.maximum(stats.kurtosis(u, fisher=False), 3)
    assert (np.abs(u.std(axis=0) / sd - 1) < 4 * error * np.sqrt((kurtosis - 1) / 2)).all()


def logit_normal(x, mean, sd):
    return stats.norm.logpdf(logit(x), mean, sd) - np.log(x * (1 - x))


@pytest.mark.jags
def test_growth_has_the_papers_posterior(fish):
    table = fish["growth"].iloc[::6].assign(age=lambda x: np.ceil(x["age"]))  # few fish, with ties
    fit = quick(growth=table, preset="swordfish", ni=1600)["growth"]
    priors = {"_f": (276, 0.16, -2.13), "_m": (212, 0.24, -2.10)}

    def log_posterior(p):
        total = stats.lognorm.logpdf(p["sigma"], 0.5, scale=26)[:, 0]
        for sex, (Linf, k, t0) in priors.items():
            rows = table[table["sex"] == sex[1].upper()]
            decay = np.exp(-p["k" + sex] * (rows["age"].to_numpy() - p["t0" + sex]))
            total += stats.norm.logpdf(
                rows["length"], p["Linf" + sex] * (1 - decay), p["sigma"]
            ).sum(1)
            total += stats.lognorm.logpdf(p["Linf" + sex], 0.5, scale=Linf)[:, 0]
            total += stats.lognorm.logpdf(p["k" + sex], 0.5, scale=k)[:, 0]
            total += stats.norm.logpdf(p["t0" + sex], t0, 5)[:, 0]
        return total

    scales = {name: "" if name.startswith("t0") else "log" for name in TRUTH["growth"]}
    agrees_with_importance_sampling(fit, scales, log_posterior)


@pytest.mark.jags
def test_maturity_has_the_stated_posterior(fish):
    table = fish["maturity"].iloc[:150].assign(length=lambda x: x["length"].round(-1))
    priors = {"maturity": {"slope": (0, 0.2)}}
    fit = quick(maturity=table, preset="swordfish", priors=priors, ni=2100)["maturity"]

    def log_posterior(p):
        eta, theta = p["sensitivity"], p["specificity"]
        truly = 1 / (1 + np.exp(-p["slope"] * (table["length"].to_numpy() - p["L50"])))
        chance = eta * truly + (1 - theta) * (1 - truly)
        prior = stats.norm.logpdf(p["L50"], 180, 180) + stats.halfnorm.logpdf(p["slope"], 0, 0.2)
        prior += logit_normal(eta, 0, 1) + logit_normal(theta, 0, 1) + np.log(eta + theta > 1)
        return (
            np.log(np.where(table["maturity"] == "mature", chance, 1 - chance)).sum(1) + prior[:, 0]
        )

    scales = {"L50": "", "slope": "log", "sensitivity": "logit", "specificity": "logit"}
    agrees_with_importance_sampling(fit, scales, log_posterior)
    assert (fit.draws["sensitivity"] + fit.draws["specificity"] > 1).all()


@pytest.mark.jags
def test_sex_ratio_has_the_papers_posterior(fish):
    table = fish["sex_ratio"].assign(length=lambda x: (x["length"] / 15).round() * 15)
    fit = quick(sex_ratio=table, preset="swordfish", ni=2100)["sex_ratio"]
    counts = pd.crosstab(table["length"], table["sex"])

    def log_posterior(p):
        rise = (1 + np.exp(-p["kappa"] * (counts.index.to_numpy() - p["delta"]))) ** -p["nu"]
        share = p["omega"] + (p["lambda"] - p["omega"]) * rise
        prior = logit_normal(p["omega"], 0, 0.05) + logit_normal(p["lambda"], 1, 1)
        prior += stats.halfnorm.logpdf(p["kappa"], 0, 0.1) + stats.halfnorm.logpdf(p["nu"])
        prior += stats.norm.logpdf(p["delta"], 150, 150)
        return np.log(share) @ counts["F"] + np.log(1 - share) @ counts["M"] + prior[:, 0]

    scales = {"omega": "logit", "lambda": "logit", "kappa": "log", "delta": "", "nu": "log"}
    agrees_with_importance_sampling(fit, scales, log_posterior)


def test_default_priors_follow_the_unit_of_length(fits, fish):
    table = fish["maturity"].assign(length=lambda x: x["length"].round(-1) * 10)
    in_mm, in_cm = quick(maturity=table)["maturity"], fits["maturity"]
    for name, factor in ("L50", 10), ("slope", 0.1):
        assert in_mm.priors[name].sd == pytest.approx(factor * in_cm.priors[name].sd)
        error = in_cm.draws[name].std() * np.sqrt(2 / in_mm.summary.at[name, "ess_bulk"])
        assert abs(in_mm.draws[name].mean() / factor - in_cm.draws[name].mean()) < 4 * error


@pytest.mark.jags
def test_a_preset_in_the_wrong_units_is_noticed(fish):
    table = fish["length_weight"].assign(weight=lambda x: 1000 * x["weight"])
    with pytest.warns(JabbaWarning, match="contradict the prior for alpha_f, alpha_m"):
        quick(length_weight=table, preset="swordfish")


@pytest.mark.jags
def test_a_short_run_warns(fish):
    with pytest.warns(ConvergenceWarning, match="Raise ni for the length-weight model"):
        quick(length_weight=fish["length_weight"], ni=20, nb=0)


@pytest.mark.jags
def test_a_seed_gives_the_same_draws_on_any_number_of_cores(fish):
    one, two, other = (
        quick(length_weight=fish["length_weight"], cores=cores, seed=seed)["length_weight"].draws
        for cores, seed in ((1, 5), (2, 5), (2, 6))
    )
    pd.testing.assert_frame_equal(one, two)
    assert not one.equals(other)


@pytest.mark.jags
def test_fish_without_sex_get_one_curve(fish):
    table = fish["growth"].query("sex == 'F'").drop(columns="sex").drop_duplicates("age")
    fits = quick(samples=table)
    assert list(fits) == ["growth"]
    assert abs(fits["growth"].draws["Linf"].mean() - 276) < 4 * fits["growth"].draws["Linf"].std()
    assert set(fits["growth"].predict([1, 5])["sex"]) == {"all"}
    assert "maturity" not in fits
    with pytest.raises(MissingResultError, match="no 'maturity' fit"):
        fits["maturity"]
    with pytest.raises(InputError, match="do not have both sexes"):
        quick(growth=table, preset="swordfish")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"preset": "swordfsh"}, "Did you mean 'swordfish'"),
        ({"priors": {"growth": {"Lnf": (200, 1)}}}, "Did you mean 'Linf'"),
        ({"priors": {"growth": {"k": (-1, 1)}}}, "centre of the prior for k_f in growth"),
        ({"priors": {"growth": {"k_m": (0.2, 0)}}}, "sd of the prior for k_m"),
        ({"priors": {"maturity": {}}}, "Unknown fitted model"),
        ({"ni": 100}, "fewer than 4 draws"),
        ({"growth": None}, "nothing to fit"),
        ({"grwth": None}, "Did you mean 'growth'"),
    ],
)
def test_bad_arguments(fish, arguments, message):
    with pytest.raises(InputError, match=message):
        quick(**{"growth": fish["growth"]} | arguments)
