"""The names and order of the list that R JABBA 2.3.5's ``fit_jabba`` returns."""

ELEMENTS = (
    *("assessment", "scenario", "settings", "inputseries", "pars", "estimates", "yr", "catch"),
    *("est.catch", "cpue.hat", "cpue.ppd", "PPC", "timeseries", "refpts", "pfunc", "diags"),
    *("residuals", "std.residuals", "stats", "pars_posterior", "refpts_posterior", "kobe"),
    *("flqs", "bppd", "kbtrj", "posteriors"),
)

#: R puts a sentence in place of these where they do not apply, and leaves out any others.
PLACEHOLDERS = {
    "est.catch": "Require option: add.catch.cv = TRUE",
    "diags": "Not Available for Catch-Only option",
    "residuals": "Not Available for Catch-Only option",
    "bppd": "No biomass prior used",
}

#: The nodes with one value a draw, which R keeps as matrices of one column.
SCALAR_NODES = ("K", "r", "m", "psi", "sigma2", "Hmsy", "SBmsy", "MSY", "deviance")
PROJECTION_NODES = ("prP", "prBtoBmsy", "prHtoHmsy")

#: The key in ``fit.stored`` for what an imported fit needs only in order to be written back:
#: "names", its elements in order; "verbatim", those that pyjabba does not know or shows
#: corrected; "settings", those that the input does not hold; and "qA_divisor".
ORIGIN = "R"

#: The attribute of ``settings$mcmc`` in which pyjabba notes how its draws were made.
RUN_ATTRIBUTE = "pyjabba"
#: And the one that holds the sampler's record of each draw, as matrices of chains by draws.
STATS_ATTRIBUTE = "pyjabba.stats"


def python_name(element: str) -> str:
    return element.replace(".", "_")
