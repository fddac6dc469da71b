import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pyjabba as jb

YEARS = np.arange(2001, 2011)


def table(**columns):
    return pd.DataFrame({"Year": YEARS} | columns)


def changed(frame, column, year, value):
    frame = frame.astype({column: float})
    frame.loc[frame["Year"] == year, column] = value
    return frame


CATCH = table(Catch=np.arange(100.0, 200, 10))
CPUE = table(LL=np.linspace(2, 1, 10), PS=[np.nan] * 4 + [5, 4, 4, 3, 3, 2])
SE = table(LL=0.1, PS=0.2)


def build(**arguments):
    return jb.build_jabba(**{"catch": CATCH, "cpue": CPUE, "verbose": False} | arguments)


class TestJoining:
    def test_tables_join_on_year_whatever_their_order_and_span(self):
        joined = build(cpue=CPUE[["Year", "PS"]].dropna()[::-1], se=SE[::-1], catch=CATCH[::-1])
        assert_array_equal(joined.jagsdata["I"][:, 0], CPUE["PS"])
        assert_array_equal(joined.jagsdata["TC"], CATCH["Catch"])

    @pytest.mark.parametrize("names", [("PS", "LL"), ("se_PS", "ll.CV")])
    def test_se_is_paired_by_name(self, names):
        se = table(**dict(zip(names, (0.2, 0.1), strict=True)))
        assert_allclose(build(se=se, fixed_obsE=0).jagsdata["SE2"][-1], [0.01, 0.04])

    def test_se_is_paired_by_position_when_names_differ(self):
        with pytest.warns(jb.JabbaWarning, match="by position: 'a' for 'LL', 'b' for 'PS'"):
            jbinput = build(se=table(a=0.1, b=0.2), fixed_obsE=0)
        assert_allclose(jbinput.jagsdata["SE2"][-1], [0.01, 0.04])

    def test_a_missing_se_is_announced(self):
        with pytest.warns(jb.JabbaWarning, match="'PS' has no standard error in 2005 to 2010"):
            jbinput = build(se=table(LL=0.1), fixed_obsE=0)
        assert_allclose(jbinput.jagsdata["SE2"][-1], [0.01, 0.09**2])

    def test_an_se_beside_a_gap_is_ignored(self):
        assert build(se=changed(SE, "PS", 2001, -999)).jagsdata["SE2"].max() < 0.05

    def test_se_on_the_natural_scale_is_doubted(self):
        with pytest.warns(jb.JabbaWarning, match="log scale"):
            build(se=table(LL=2.5, PS=0.2))

    def test_catch_columns_are_summed_with_a_message(self):
        with pytest.warns(jb.JabbaWarning, match="summed.*a, b.*pick one"):
            jbinput = build(catch=table(a=1.0, b=2.0))
        assert_array_equal(jbinput.jagsdata["TC"], np.full(10, 3.0))

    def test_catch_cv_joins_on_year(self):
        cv = table(cv=np.linspace(0.3, 0.1, 10))
        assert_array_equal(build(catch_cv=cv[::-1]).jagsdata["CV.C"], cv["cv"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"catch": None}, "needs catch"),
        ({"catch": changed(CATCH, "Catch", 2003, -1)}, "'Catch' has a catch of -1 in 2003"),
        ({"catch": changed(CATCH, "Catch", 2003, np.nan)}, "'Catch' has no catch in 2003"),
        ({"catch": CATCH.drop(index=4)}, "no row for 2005"),
        ({"catch": pd.concat([CATCH, CATCH[-1:]])}, "2010"),
        ({"catch": table(Catch=0.0)}, "every catch is 0"),
        ({"catch": CATCH[:8]}, "'LL' has a value in 2009 to 2010"),
        ({"cpue": changed(CPUE, "LL", 2004, 0)}, "'LL' is 0 in 2004.*leave the cell empty"),
        ({"cpue": changed(CPUE, "PS", 2002, -999)}, "'PS' is -999 in 2002"),
        ({"cpue": CPUE.assign(empty=np.nan)}, "'empty' has no data"),
        ({"cpue": table(**{f"i{i}": 1.0 for i in range(201)})}, "limit is 200"),
        ({"se": changed(SE, "PS", 2007, -0.2)}, "'PS' is -0.2 in 2007"),
        ({"se": table(a=0.1, b=0.1, c=0.1)}, "Cannot pair the 3 columns"),
        ({"se": table(PS=0.1, other=0.1)}, "Cannot pair"),
        ({"se": table(LL=0.0, PS=0.1), "fixed_obsE": 0, "sigma_est": False}, "no observation"),
        ({"model_type": "fox"}, "Did you mean 'Fox'"),
        ({"r.prior": (0.2, 0.5)}, "Did you mean 'r_prior'"),
        ({"r_prior": "Meduim", "r_dist": "range"}, "Did you mean 'Medium'"),
        ({"r_prior": (0.5, 0.2), "r_dist": "range"}, "not below"),
        ({"K_prior": (1000, 5000)}, 'K_dist to "range"'),
        ({"psi_dist": "beta", "psi_prior": (1, 0.1)}, "mean between 0 and 1"),
        ({"psi_dist": "beta", "psi_prior": (0.99, 0.2)}, "CV between 0 and 0.101"),
        ({"b_prior": (0.5, 0.2, 1999, "bk")}, "year of b_prior must be at least 2001"),
        ({"sets_q": [1]}, "one for each of the 2 series"),
        ({"sets_var": [1, 3]}, "without gaps"),
        ({"sigma_proc": False}, "or its sd"),
        ({"sigma_est": "FALSE"}, "true or false"),
        ({"proc_dev_all": 1950}, "at least 2001"),
        ({"catch_cv": table(cv=0.1)[1:]}, "CV of 0 or more in 2001"),
        ({"auxiliary": CPUE}, "names both"),
        ({"projection": True, "imp_yr": 2015, "pyrs": 3}, "pyrs must be at least 5"),
        ({"projection": True, "imp_yr": 2014, "TACint": [1, 2]}, "each of the 3 years"),
        (
            {
                "catch": changed(CATCH, "Catch", 2004, 0),
                "auxiliary": table(days=1.0),
                "auxiliary_type": "effort",
                "auxiliary_lag": 0,
            },
            "'days' shows fishing in 2004",
        ),
    ],
)
def test_bad_input_names_the_place(arguments, message):
    with pytest.raises(jb.InputError, match=message):
        build(**arguments)


def test_an_error_names_the_file(tmp_path):
    changed(CPUE, "LL", 2004, 0).to_csv(tmp_path / "survey.csv", index=False)
    with pytest.raises(jb.InputError, match=r"survey\.csv, column 'LL' is 0 in 2004"):
        build(cpue=tmp_path / "survey.csv")


class TestPriors:
    def test_a_beta_has_the_mean_and_cv_asked_for(self):
        beta = stats.beta(*build(psi_dist="beta", psi_prior=(0.3, 0.01)).jagsdata["psi.pr"])
        assert_allclose([beta.mean(), beta.std() / beta.mean()], [0.3, 0.01])

    def test_a_lognormal_q1_has_the_mean_and_cv_asked_for(self):
        prior = build(q1_dist="lnorm", q1_prior=(0.06, 0.4)).priors["q.1"].distribution
        assert_allclose([prior.mean(), prior.std() / prior.mean()], [0.06, 0.4])

    @pytest.mark.parametrize("BmsyK", [0.1, 0.3679, 0.5, 0.77])
    def test_the_shape_gives_the_inflection_asked_for(self, BmsyK):
        m = build(model_type="Pella", BmsyK=BmsyK).jagsdata["mu.m"]
        assert m ** (-1 / (m - 1)) == pytest.approx(BmsyK, abs=5e-4)

    def test_an_unused_inflection_is_announced(self):
        with pytest.warns(jb.JabbaWarning, match="not used"):
            build(model_type="Fox", BmsyK=0.3)

    @pytest.mark.parametrize(
        ("prior", "expected"),
        [
            ((0.5, 0.2), [0.5, 0.2, 2010, 0]),
            ((0.5, 0.2, "bbmsy"), [0.5, 0.2, 2010, 1]),
            ((0.5, 0.2, None, "ffmsy"), [0.5, 0.2, 2010, 2]),
            ((0.5, 0.2, 2001), [0.5, 0.2, 2001, 0]),
            ((False, 0.3, None, "bk"), [0.5, 0.1, 0, 0]),
        ],
    )
    def test_forms_of_b_prior(self, prior, expected):
        data = build(b_prior=prior).jagsdata
        assert_array_equal(data["b.pr"], expected)
        assert_array_equal(data["b.yr"], np.equal(YEARS, expected[2]))

    def test_an_asem_prior_sets_r_and_the_shape(self):
        life = jb.LifeHistory(
            Linf=100, k=0.3, t0=-0.5, aW=1e-5, bW=3, amax=15, mat=(55, 65), M=0.25, h=0.7
        )
        prior = jb.asem_prior(life, selectivity=(50, 60), cv={"M": 0.2}, n=200, seed=1)
        for jbinput in build(r_prior=prior), build(model_type="Pella").rebuild(r_prior=prior):
            m = jbinput.jagsdata["mu.m"]
            assert_allclose(jbinput.jagsdata["r.pr"], prior.r_prior)
            assert m ** (-1 / (m - 1)) == pytest.approx(prior.BmsyK, abs=5e-4)


@pytest.mark.parametrize(("start", "stI"), [(True, 1), (False, 5), (2003, 3)])
def test_start_of_process_error(start, stI):
    assert build(cpue=CPUE[["Year", "PS"]], proc_dev_all=start).jagsdata["stI"] == stI


def test_default_quotas_stay_distinct_in_large_units():
    jbinput = build(catch=table(Catch=0.19), projection=True)
    assert_allclose(jbinput.jagsdata["TAC"][0], np.arange(5, 13) * 0.019)


def test_a_peel_hides_observations_and_keeps_catches():
    whole = build()
    peeled = whole.peeled(2)
    assert np.isnan(peeled.jagsdata["I"][-2:]).all()
    assert not np.isnan(whole.jagsdata["I"][-2:]).any()
    assert_array_equal(peeled.jagsdata["TC"], whole.jagsdata["TC"])
    assert_array_equal(peeled.series[0].observed, CPUE["LL"])


def test_leaving_out_an_index_takes_its_se_and_prior():
    rest = build(se=SE, fixed_obsE=0, q1_dist="lnorm", q1_prior=(0.01, 0.2)).without_index("LL")
    assert [series.name for series in rest.series] == ["PS"]
    assert_allclose(rest.jagsdata["SE2"], 0.04)
    assert rest.priors["q"].family == "uniform"
