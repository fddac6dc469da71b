"""The report's section on priors from life history."""

from collections.abc import Iterator, Sequence

from pyjabba.plots.gallery import Exhibit
from pyjabba.plots.life import jbplot_asem, jbplot_life, jbplot_yield
from pyjabba.priors.asem import AsemPrior
from pyjabba.priors.grid import prior_table
from pyjabba.report.blocks import Block, DataFile, Table

_HEADINGS = {
    "h": "Steepness",
    "amax": "Oldest age",
    "biomass": "Biomass",
    "r_median": "Median r",
    "r_log_sd": "Log sd of r",
    "BmsyK": "Bmsy/K",
    "m": "Shape m",
    "m_log_sd": "Log sd of m",
    "Hmsy": "Hmsy",
}


def life_blocks(priors: Sequence[AsemPrior]) -> Iterator[Block]:
    """The priors' table and figures; nothing if there are no priors."""
    if not priors:
        return
    caption = "Priors for r and the shape, from the age-structured equilibrium model."
    table = prior_table(list(priors))
    shown = table[list(_HEADINGS)].replace({"biomass": {"EB": "Exploitable", "SB": "Spawning"}})
    yield Table(caption, shown.rename(columns=_HEADINGS))
    yield DataFile("LifeHistoryPriors", caption, table)
    yield Exhibit("LifeHistory", "The life history and selectivity.", jbplot_life(priors[0]))
    caption = "Equilibrium yield curves, against their Pella-Tomlinson approximations."
    yield Exhibit("YieldCurves", caption, jbplot_yield(priors))
    yield Exhibit("LifeHistoryPriors", "The draws behind the priors.", jbplot_asem(priors))
