"""``fit_aspm``: the age-structured model as a yardstick, in the terms of an operating model.

Source: Winker et al. (2020), "JABBA-Select", section 2.4.3. As there, it has one fleet, and
steepness is fixed. ``build_aspm`` is the whole model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pyjabba.base import Array, InputError, checks
from pyjabba.contract import Table
from pyjabba.life import LifeHistory, PriorLike, as_selectivity, checked_life
from pyjabba.models import AgeStructuredModel, build_aspm
from pyjabba.results import JabbaFit, convergence_problem
from pyjabba.studies.simulation.population import Fishery, Population, checked_changes
from pyjabba.tables import joined_tables, settled

_STATS = {"mu": 0.5, "lci": 0.025, "uci": 0.975}
#: The numbers at age are held for so many draws at a time.
_BATCH = 250
#: Catches with no more error than this are taken as exact, which halves the work.
_EXACT = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class AspmFit:
    """The result of ``fit_aspm``. Estimates are posterior medians, with 95% intervals.

    Attributes:
        fit: The whole fit, for diagnostics, forecasts and advice.
    """

    fit: JabbaFit

    @property
    def model(self) -> AgeStructuredModel:
        assert isinstance(self.fit.model, AgeStructuredModel)
        return self.fit.model

    @property
    def converged(self) -> bool:
        """Whether the chains converged."""
        return convergence_problem(self.fit) is None

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """SB0, M, and each index's q and additional log sd, tau."""
        nodes, life, names = (
            self.fit.posteriors,
            self.model.biology.life,
            [x.name for x in self.model.series],
        )
        stock = self.model.biology.at_age(nodes)[0]
        draws = {"SB0": nodes["R0"] * stock.spawning_biomass(stock.survivors(stock.M))}
        draws["M"] = nodes["M"] if "M" in nodes else np.array([life.parameters()["M"]])
        tau = np.sqrt(nodes["tau2"]) if "tau2" in nodes else np.zeros_like(nodes["q"])
        for label, values in ("q", nodes["q"]), ("tau", tau):
            draws |= {f"{label}.{name}": x for name, x in zip(names, values.T, strict=True)}
        rows = {name: np.quantile(x, list(_STATS.values())) for name, x in draws.items()}
        return pd.DataFrame.from_dict(rows, "index", columns=list(_STATS))

    @cached_property
    def timeseries(self) -> xr.DataArray:
        """By year, stat (mu, lci, uci) and quantity, as in an operating model's ``truth``."""
        found = self.quantiles(list(_STATS.values()))
        coords = {"year": self.model.years, "stat": list(_STATS), "quantity": list(found)}
        return xr.DataArray(np.array(list(found.values())).T, coords, dims=list(coords))

    def quantiles(self, probabilities: Sequence[float]) -> dict[str, Array]:
        """Each quantity with axes (probability, year). One that most draws lack is NaN."""
        tables = {name: pd.DataFrame(x.T) for name, x in self._quantities.items()}
        return {
            name: np.where(x.isna().mean() < 0.5, x.quantile(list(probabilities)), np.nan)
            for name, x in tables.items()
        }

    @cached_property
    def _quantities(self) -> dict[str, Array]:
        model, batches = self.model, []
        for start in range(0, len(self.fit.posteriors["K"]), _BATCH):
            nodes = {x: self.fit.posteriors[x][start : start + _BATCH] for x in model.sampled}
            stock, curves = model.biology.at_age(nodes)
            numbers = np.array([cohorts.numbers for _, cohorts in model.cohorts(nodes)])
            periods = model.fleets[0].curves
            fishery, R0 = Fishery(stock, curves[: periods.max() + 1], periods), nodes["R0"]
            population = Population(
                fishery, R0, numbers * R0[:, None, None], nodes["F.fleet"][..., 0].T
            )
            batches.append(population.quantities())
        return {name: np.hstack([batch[name] for batch in batches]) for name in batches[0]}

    def __repr__(self) -> str:
        model = self.model
        recruitment = "stochastic" if model.sigma_R else "deterministic"
        last = self.timeseries.isel(year=-1).to_pandas().T.loc[["MSY", "SB/SBmsy", "F/Fmsy"]]
        table = pd.concat([self.estimates, last.rename(lambda x: f"{x} in {model.years[-1]}")])
        return (
            f"ASPM fit with {recruitment} recruitment, {model.years[0]} to {model.years[-1]}"
            f"{'' if self.converged else ' (NOT converged)'}\n\n"
            + table.to_string(float_format="{:.4g}".format, na_rep="")
        )


@checks.suggests_arguments
def fit_aspm(
    catch: Table,
    cpue: Table,
    se: Table | None = None,
    *,
    life: LifeHistory | None = None,
    selectivity: Any = None,
    selectivity_changes: Mapping[int, object] | None = None,
    index_selectivity: Mapping[str, object] | None = None,
    sigma_R: float = 0,
    M_cv: float = 0.25,
    SB0_prior: PriorLike | None = None,
    sigma_est: bool = True,
    fixed_obsE: float = 0.001,
    catch_cv: float = 0.01,
    psi_prior: PriorLike | None = None,
) -> AspmFit:
    """Fit an age-structured production model of one fleet, by a quick run of NUTS.

    It estimates SB0, M, each index's catchability and additional variance, and each cohort's
    strength. Steepness, growth, maturity and selectivity are taken as known. The same arguments
    always give the same result. ``build_aspm`` has more options.

    Args:
        catch: The catch in weight in every year, as for ``build_jabba``. Its columns are summed.
        cpue: Indices of exploitable biomass. Each has its own catchability.
        se: The log standard errors of the indices.
        life: The stock's biology.
        selectivity: The fishery's selectivity, in any form that ``asem_prior`` takes.
        selectivity_changes: A mapping from a year to the selectivity that starts in it.
        index_selectivity: A mapping from an index to its selectivity, if not the fishery's.
        sigma_R: The log sd of recruitment. With 0, recruitment is deterministic.
        M_cv: The CV of a gamma prior on M, whose mean is in ``life``. With 0, M is fixed.
        SB0_prior: The (mean, CV) of a lognormal prior on unfished spawning biomass. The default is
            that of ``build_aspm``.
        sigma_est: Whether to estimate additional observation variance for each index.
        fixed_obsE: A log sd that is added to that of every index value, in quadrature.
        catch_cv: The log sd of the catches. At 0.01 or less they are taken as exact.
        psi_prior: The prior on depletion in the first year. Without one the stock starts unfished.

    Returns:
        An ``AspmFit``, whose ``timeseries`` has the names of an operating model's ``truth``.

    Raises:
        InputError: If a table or an argument cannot be used.

    Warns:
        ConvergenceWarning: If the chains do not converge.

    Example:
        >>> aspm = jb.fit_aspm(**jb.example_data(), life=life, selectivity=(70, 84), M_cv=0)
        >>> status = aspm.timeseries.sel(quantity="SB/SBmsy", stat="mu")
    """
    life = checked_life(life)
    if cpue is None:
        raise InputError("fit_aspm needs cpue: at least one abundance index.")
    tables = joined_tables(catch, cpue, se, None, None, 0)
    years, total = tables["catch"].iloc[:, 0], tables["catch"].iloc[:, 1:].sum(axis=1)
    changes = checked_changes(selectivity_changes, life, years.array)
    catch_cv = checks.number("catch_cv", catch_cv, at_least=0.001, at_most=1)
    jbinput = build_aspm(
        settled(pd.DataFrame({"Year": years, "Catch": total})),
        settled(tables["cpue"]),
        None if se is None else settled(tables["se"]),
        life=life,
        selectivity={years.iloc[0]: as_selectivity(selectivity, life)} | changes,
        index_selectivity=index_selectivity,
        cv={"M": checks.number("M_cv", M_cv, at_least=0, at_most=1)},
        sigma_R=sigma_R,
        SB0_prior=SB0_prior,
        psi_prior=psi_prior,
        catch_cv=catch_cv * (catch_cv > _EXACT),
        sigma_est=sigma_est,
        fixed_obsE=fixed_obsE,
        verbose=False,
    )
    return AspmFit(jbinput.fit("nuts", quickmcmc=True, verbose=False, cores=1))
