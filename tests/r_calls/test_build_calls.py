"""Forms of ``build_jabba``'s arguments that R JABBA 2.3.5 accepts, beside their plain forms."""

import numpy as np
import pytest

import pyjabba as jb

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")

LAST = int(jb.example_data()["catch"].iloc[-1, 0])
CATCH_ONLY = {"cpue": None, "se": None}


def built(arguments):
    jbinput = jb.build_jabba(**jb.example_data() | arguments, verbose=False)
    return dict(jbinput.jagsdata), jb.jabba2jags(jbinput)


@pytest.mark.parametrize(
    ("in_r", "plain"),
    [
        ({"model_type": ["Fox", "Schaefer"]}, {"model_type": "Fox"}),
        ({"r_dist": ["range", "lnorm"]}, {"r_dist": "range"}),
        ({"psi_dist": ["beta", "lnorm"]}, {"psi_dist": "beta"}),
        ({"catch_error": ["under", "random"]}, {"catch_error": "under"}),
        ({"K_dist": ["lnorm", "range"], "q1_dist": ["range", "lnorm"]}, {}),
        ({"model": "Fox"}, {"model_type": "Fox"}),
        (
            {"b_prior": ["0.4", "0.2", str(LAST - 3), "bbmsy"]},
            {"b_prior": (0.4, 0.2, LAST - 3, "bbmsy")},
        ),
        ({"b_prior": ["0.4", "0.2", "NA", "bk"]}, {"b_prior": (0.4, 0.2)}),
        ({"b_prior": [0.4, 0.2, LAST, "bk", "bbmsy"]}, {"b_prior": (0.4, 0.2)}),
        ({"b_prior": [0, 0.3, np.nan, "bk"]}, {}),
        ({"b_prior": ["FALSE", "0.3", None, "bk"]}, {}),
        ({"BmsyK": 0, "shape_CV": np.nan}, {}),
        ({"add_catch_CV": 0, "catch_cv": None}, {"add_catch_CV": False}),
        ({"catch_cv": "0.2"}, {"catch_cv": 0.2}),
        ({"auxiliary_type": None, "auxiliary_lag": None, "qA_cv": 0}, {}),
        ({"imp_yr": LAST - 5, "pyrs": 0, "TACs": [1, 1]}, {}),
        ({"cpue": None, "sets_q": [1, 2]}, CATCH_ONLY),
        ({"sets_q": [1, 1, 2], "sets_var": range(1, 6)}, {"sets_q": [1, 1]}),
        ({"psi_prior": jb.range2prior(0.4, 0.8)}, {"psi_prior": jb.range2prior(0.4, 0.8)[:2]}),
        ({"r_dist": "range", "r_prior": ["Low"]}, {"r_dist": "range", "r_prior": "Low"}),
        ({"proc_dev_all": 1, "sigma_proc": 1}, {}),
        ({"proc_dev_all": 0}, {"proc_dev_all": False}),
    ],
    ids=str,
)
def test_forms_that_mean_the_same(in_r, plain):
    np.testing.assert_equal(built(in_r), built(plain))


def test_jabba2jags_writes_to_a_folder(example_input, tmp_path):
    assert jb.jabba2jags(example_input, tmp_path) == (tmp_path / "JABBA.jags").read_text()
