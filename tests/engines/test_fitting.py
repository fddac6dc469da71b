import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyjabba as jb
from pyjabba.engines.jags import Program, run_jags
from pyjabba.engines.mcmc import Request, Schedule

pytestmark = [pytest.mark.jags, pytest.mark.filterwarnings("ignore::pyjabba.ConvergenceWarning")]

SHORT = {"ni": 60, "nb": 40, "nt": 1, "engine": "jags", "verbose": False}


@pytest.fixture(scope="module")
def small(example_input):
    """The example's last 15 years, with one index."""
    data = example_input.data
    return example_input.rebuild(
        catch=data["catch"][-15:],
        cpue=data["cpue"].iloc[-15:, :2],
        se=data["se"].iloc[-15:, :2],
        psi_prior=(0.4, 0.2),
    )


def scaled(table, factor):
    return table.assign(**{name: table[name] * factor for name in table.columns[1:]})


def test_one_seed_gives_the_same_draws_on_any_number_of_cores(small):
    one, two = (jb.fit_jabba(small, nc=3, cores=cores, **SHORT).draws for cores in (1, 2))
    assert_array_equal(one["P"], two["P"])
    assert len(set(one["K"][:, -1])) == 3
    assert not np.array_equal(one["K"], jb.fit_jabba(small, nc=3, seed=1, **SHORT).draws["K"])


@pytest.mark.parametrize(("catch_unit", "index_unit"), [(1e9, 1e-6), (1e-8, 1e9)])
def test_units_change_nothing_else(small, catch_unit, index_unit, rounding):
    other = small.rebuild(
        catch=scaled(small.data["catch"], catch_unit), cpue=scaled(small.data["cpue"], index_unit)
    )
    ours, theirs = (jb.fit_jabba(x, **SHORT).posteriors for x in (small, other))
    units = {"K": catch_unit, "q": index_unit / catch_unit, "r": 1, "BtoBmsy": 1, "sigma2": 1}
    for name, unit in units.items():
        assert_allclose(theirs[name], ours[name] * unit, rtol=1e-6 + 2 * rounding, err_msg=name)


def test_a_bound_that_does_not_bind_changes_nothing(small):
    bounded = jb.fit_jabba(small.rebuild(K_bounds=(1e2, 5e8)), **SHORT)
    assert_allclose(bounded.draws["K"], jb.fit_jabba(small, **SHORT).draws["K"])


def test_peeled_observations_do_not_reach_the_sampler(small):
    cpue = small.data["cpue"].copy()
    cpue.iloc[-2:, 1] *= 1000
    original, altered = (
        jb.fit_jabba(x, peels=2, **SHORT) for x in (small, small.rebuild(cpue=cpue))
    )
    assert_array_equal(original.draws["P"], altered.draws["P"])
    assert list(altered.diags["hindcast"]) == [False] * 13 + [True] * 2


def test_a_closure_year_fits_as_zero_catch(small):
    catch = small.data["catch"].copy()
    catch.iloc[7, 1] = 0
    fit = jb.fit_jabba(small.rebuild(catch=catch), **SHORT)
    assert (fit.posteriors["H"][:, 7] == 0).all()
    assert np.isfinite(fit.timeseries).all()


def test_one_chain_index_and_quota_keep_their_dimensions(small):
    fit = jb.fit_jabba(small.rebuild(projection=True, TACs=5000, pyrs=1), nc=1, **SHORT)
    assert fit.idata["posterior"]["q"].shape == (1, 20, 1)
    assert fit.posteriors["prP"].shape == (20, 1, 1)
    assert fit.cpue_hat.shape == (15, 5, 1)
    assert np.isfinite(fit.mixing["rhat"]).all()


def test_short_chains_warn_in_plain_words(small):
    with pytest.warns(jb.ConvergenceWarning, match="not reliable yet.*effective draws.*Raise ni"):
        jb.fit_jabba(small, **SHORT)


def test_files_carry_r_names(small, tmp_path):
    saving = {"save_csvs": True, "save_jabba": True, "output_dir": tmp_path, "jagsdir": tmp_path}
    jb.fit_jabba(small, **saving, **SHORT)
    tables = {f"{t}_example_base.csv" for t in ("Stock_trj", "Estimates", "Results", "GoodnessFit")}
    assert {p.name for p in tmp_path.iterdir()} == tables | {"example_base_jabba.nc", "JABBA.jags"}


def test_mp_jabba_returns_the_quantiles_asked_for(small):
    nodes = jb.fit_jabba(small, **SHORT).posteriors
    result = jb.mp_jabba(small, par_quantile=0.25, b_quantile=0.4, nc=2, **SHORT)
    assert result.refpts["Bmsy"] == pytest.approx(np.quantile(nodes["SBmsy"], 0.25))
    assert_allclose(result.B["data"], np.quantile(nodes["SB"], 0.4, axis=0))
    assert_allclose(result.trj.query("qname == 'catch'")["data"], small.jagsdata["TC"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ni": 100, "nb": 100}, "includes the burn-in"),
        ({"ni": 10**13}, "GB of memory"),
        ({"nc": 0}, "nc must be at least 1"),
        ({"engine": "stan"}, "Choose from 'jags', 'nuts'"),
        ({"init_q": [1, 2]}, "init_q needs 1 values"),
        ({"init_values": True}, "give init_K"),
        ({"peels": 15}, "peels must be below 15"),
        ({"save_csvs": True, "output_dir": "no such folder"}, "not a folder"),
        ({"quick_mcmc": True}, "Did you mean 'quickmcmc'"),
    ],
)
def test_bad_settings_are_refused(small, arguments, message):
    with pytest.raises(jb.InputError, match=message):
        jb.fit_jabba(small, **SHORT | arguments)


def test_a_jags_failure_names_the_likely_cause():
    impossible = Program(
        "model { mu ~ dunif(0, 1) \n y ~ dunif(0, mu) }", {"y": 2}, lambda rng: {}, {"mu": ()}
    )
    with pytest.raises(jb.SamplerError, match=r"Error in node y.*impossible under the priors"):
        run_jags(impossible, Schedule(10, 1, 0, 1), Request())


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_script_without_a_main_guard_stops_on_ctrl_c(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import pyjabba as jb, signal, threading\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "jbinput = jb.build_jabba(**jb.example_data(), verbose=False)\n"
        "try:\n"
        "    jb.fit_jabba(jbinput, ni=10**8, nt=10**5, engine='jags')\n"
        "except KeyboardInterrupt:\n"
        "    print('stopped', [t for t in threading.enumerate() if 'Pool' in t.name])\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, script], **pipes) as process:
        try:
            bars = b""
            while bars.count(b"Sampling") < 2 and process.poll() is None:
                bars += process.stderr.read1()
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=120)[0].strip() == b"stopped []"
        finally:
            process.kill()
