"""``JabbaFit``, the result of a fit, and the next steps that it shares with a pool of fits."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from pyjabba.base import Array, InputError, NotApplicable, PathLike, Years, checks, printable
from pyjabba.contract import Labels, Model, ModelInput, labelled_draws, public
from pyjabba.engines import watched_mixing
from pyjabba.results import elements, storage, summary
from pyjabba.results.posteriors import Posteriors, inference_data
from pyjabba.results.storage import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pyjabba import Advice, HarvestRule

T = TypeVar("T")


#: The functions ``jbplot_NAME`` that take one fit.
_PLOTS = (
    *("kobe", "biplot", "majuro", "trj", "summary", "ensemble", "spphase", "spdyn", "procdev"),
    *("recruitment", "selectivity"),
    *("catch", "catcherror", "indices", "cpuefits", "logfits", "residuals", "stdresiduals"),
    *("runstest", "PPC", "osa", "profile", "ppdist", "bprior", "mcmc", "prj", "Crisk", "matrices"),
    *("select", "select_priors"),
)


class Plots:
    """The functions ``jbplot_NAME`` as methods, each with its first argument filled in."""

    def __init__(self, subjects: Mapping[str, object]) -> None:
        self._subjects = subjects

    def __getattr__(self, name: str) -> Callable[..., "Figure"]:
        if name.startswith("_"):  # as copy and pickle ask for, before there are any subjects
            raise AttributeError(name)
        if name not in self._subjects:
            raise AttributeError(f"There is no plot {name!r} here. {self}")
        function = public(f"jbplot_{name}")
        method = partial(function, self._subjects[name])
        method.__doc__ = function.__doc__
        return method

    def __dir__(self) -> list[str]:
        return list(self._subjects)

    def __repr__(self) -> str:
        return f"The plots are {', '.join(dir(self))}. Call one as in .plot.kobe()."


class Assessment:
    """The next steps from a fit, or from a pool of fits. Each calls one public function."""

    def check(self, hindcast: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Grade the fit on ICES's seven points and on further checks, as ``acceptance`` does.

        Each row has a status (pass, warn, fail or skipped), its threshold, and what to try. A
        pool gives the rows of all its fits, which the first column, "member", names.

        Args:
            hindcast: The result of the method ``hindcast``, which two of the criteria need.

        Example:
            >>> failed = fit.check().query("status == 'fail'")
        """
        if isinstance(self, JabbaFit):
            return public("acceptance")(self, hindcast)
        fits, peels = self._fits(), {} if hindcast is None else hindcast
        if not isinstance(peels, Mapping) or not all(isinstance(peels[x], Mapping) for x in peels):
            raise InputError("A pool needs a hindcast for each member, as its hindcast() gives.")
        checks.known_names(peels, fits, "member in hindcast")
        tables = {name: pd.DataFrame(fit.check(peels.get(name))) for name, fit in fits.items()}
        return pd.concat(tables, names=["member"]).reset_index("member").reset_index(drop=True)

    def hindcast(self, peels: int | Iterable[int] = range(1, 6), **arguments: Any) -> Any:
        """Refit with the last years hidden. The arguments are those of ``hindcast_jabba``.

        A pool gives each member's own hindcast, in a dict by the members' names.

        Example:
            >>> hindcast = fit.hindcast(peels=[1, 2])
            >>> figure = hindcast.plot.retro()
        """
        if isinstance(self, JabbaFit):
            return public("hindcast_jabba")(self.input, self, peels=peels, **arguments)
        peels = list(peels) if isinstance(peels, Iterator) else peels  # every member reads them
        return {name: fit.hindcast(peels, **arguments) for name, fit in self._fits().items()}

    def forecast(self, *positional: Any, **arguments: Any) -> pd.DataFrame:
        """Project under constant catches or rates. The arguments are those of ``fw_jabba``.

        Example:
            >>> forecast = fit.forecast(quant="Catch", type="abs", imp_values=[5000, 6000])
        """
        return public("fw_jabba")(self, *positional, **arguments)

    def advice(self, rule: "HarvestRule | None" = None, **arguments: Any) -> "Advice":
        """Apply a harvest rule, by default ICES's. The arguments are those of ``catch_advice``.

        Example:
            >>> catch = fit.advice(jb.HarvestRule(target=0.8)).catch
        """
        return public("catch_advice")(self, rule, **arguments)

    def report(self, output_dir: PathLike, **arguments: Any) -> Path:
        """Write a report, and return its path. The arguments are those of ``write_report``.

        Example:
            >>> path = fit.report("results", advice=fit.advice())
        """
        return public("write_report")(self, output_dir, **arguments)

    def _fits(self) -> Mapping[str, "JabbaFit"]:
        """A pool's fits by name."""
        raise NotImplementedError


def element(compute: Callable[["JabbaFit"], T]) -> "cached_property[T]":
    """An element of a fit: the stored one if there is one, else computed on first use."""

    def stored_or_computed(fit: "JabbaFit") -> T:
        name = compute.__name__
        return fit.stored[name] if name in fit.stored else compute(fit)

    stored_or_computed.__doc__ = compute.__doc__
    return cached_property(stored_or_computed)


@dataclass(eq=False, repr=False)
class JabbaFit(Assessment):
    """A fitted model of any kind, as ``inp.fit()``, ``fit_jabba`` and ``load_fit`` return it.

    Print a fit to see its main estimates. The next steps are its methods ``check``, ``hindcast``,
    ``forecast``, ``advice``, ``report`` and ``save``, and the plots in ``plot``.

    A fit has every element of R JABBA's fit, with underscores for the dots in R's names. Each table
    is computed when it is first used. An element that does not apply is None, as ``diags`` is in a
    fit without any index. In every table, "mu" is the median, and "lci" and "uci" are the 2.5% and
    97.5% quantiles.

    Attributes:
        input: The input that was fitted.
        draws: The draws of the sampled parameters and states, each with the shape (chain, draw,
            ...). Every other result is computed from them.
        run: The engine, the length of its chains, the seed, the time and the package versions.
        sampler_stats: The sampler's record of each draw. NUTS gives "diverging", "energy",
            "n_steps" (the gradients that the iteration took), "step_size" (before any halving),
            "tree_depth" and "acceptance_rate" (in which a halved step counts as refused). After
            thinning, a draw is "diverging" if any iteration since the last kept one diverged.
        stored: The elements that came ready-made with a fit from another program.

    Example:
        >>> msy = fit.estimates.loc["MSY", "mu"]
        >>> status = fit.timeseries.sel(quantity="BBmsy", stat="mu").to_series()
        >>> chance_overfished = (fit.kobe["stock"] < 1).mean()
    """

    input: ModelInput
    draws: dict[str, Array]
    run: Run
    sampler_stats: dict[str, np.ndarray] = field(default_factory=dict)
    stored: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def model(self) -> Model:
        """The model that was fitted."""
        return self.input.model

    @property
    def labels(self) -> Labels:
        """The names and units that appear on the fit's tables, plots and files."""
        return self.input.labels

    @property
    def assessment(self) -> str:
        """The name of the assessment."""
        return self.labels.assessment

    @property
    def scenario(self) -> str:
        """The name of the scenario."""
        return self.labels.scenario

    @property
    def yr(self) -> Years:
        """The years of the data."""
        return self.input.years

    @property
    def catch(self) -> Array:
        """Each year's total reported catch, with NaN in a year whose catch is missing."""
        return self.model.reported_catch.copy()

    @property
    def best_catch(self) -> Array:
        """Each year's reported catch, or the median estimate where the catch is missing."""
        return np.median(np.atleast_2d(self.model.known_catch(self.posteriors)), axis=0)

    @property
    def inputseries(self) -> dict[str, pd.DataFrame | None]:
        """The tables "cpue", "se" and "catch" that were fitted."""
        tables = self.input.tables
        return {"cpue": tables.cpue, "se": tables.se, "catch": tables.catch}

    @property
    def settings(self) -> dict[str, Any]:
        """The model's data and settings under R's keys, with the MCMC settings in "mcmc"."""
        mcmc = {name: getattr(self.run, name) for name in ("ni", "nt", "nb", "nc")}
        mcmc["nsaved"] = len(self.posteriors["K"])
        return self.input.entries() | {"mcmc": mcmc}

    @property
    def chains(self) -> int:
        """The number of chains in ``draws``."""
        return len(next(iter(self.draws.values())))

    @cached_property
    def posteriors(self) -> Posteriors:
        """The draws of every quantity, as a mapping from JABBA's names to arrays.

        The first axis of each array holds one chain after another. Among the names are "K", "r",
        "MSY", "P" (B/K), "SB" (biomass), "H" (the harvest rate), "estC" (the true catch), "BtoBmsy"
        and "HtoHmsy". Print the mapping to see them all.
        """
        pooled = {name: x.reshape(-1, *x.shape[2:]) for name, x in self.draws.items()}
        return Posteriors(self.model, pooled, self.run.seed or 0)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The chains, the observations and their log likelihood, for ArviZ 0.23 or 1.x."""
        return inference_data(self.model, self.posteriors, self.chains, self.sampler_stats)

    @cached_property
    def mixing(self) -> pd.DataFrame | None:
        """R-hat and the effective sample sizes of the key quantities, and of the worst others.

        It is None if the order of the draws is lost, as in a fit that R JABBA saved.
        """
        if not self.run.ordered:
            return None
        return watched_mixing(self.model.watched(self.posteriors), self.chains)

    @property
    def pareto_k(self) -> float | None:
        """The Laplace engine's Pareto k, or None. Above 0.7, the draws cannot be trusted."""
        return None if self.run.laplace is None else self.run.laplace.pareto_k

    @cached_property
    def mode(self) -> pd.DataFrame | None:
        """The Laplace engine's optimum, or None for a fit by another engine.

        The columns are "estimate" and "se". The rows are the parameters, the reference points, and
        the last year's B/K, B/Bmsy and F/Fmsy. The standard errors come from the delta method, and
        include the uncertainty of the yearly states.
        """
        if self.run.laplace is None:
            return None
        return pd.DataFrame.from_dict(self.run.laplace.optimum, "index", columns=["estimate", "se"])

    @element
    def pars(self) -> pd.DataFrame:
        """The median and 95% interval of each parameter, with two tests of convergence.

        "Geweke.p" and "Heidel.p" are the p-values of Geweke's test and of Heidelberger and Welch's
        test, on the chains laid end to end.
        """
        return elements.parameter_table(self._parameter_draws, self.run.ordered)

    @element
    def estimates(self) -> pd.DataFrame:
        """The medians and 95% intervals of the main parameters, reference points and status.

        "Hmsy" is Fmsy, "SBmsy" is Bmsy, and a row such as "P2024" is B/K in that year. "B_Bmsy.cur"
        and "H_Hmsy.cur" are B/Bmsy and F/Fmsy in the last year.
        """
        return self.model.estimates(self.posteriors)

    @element
    def est_catch(self) -> pd.DataFrame | None:
        """Each year's estimate of the true catch. It is None if the catch is taken as exact."""
        uncertain = "estC" in self.model.sampled
        return elements.catch_table(self.yr, self.posteriors) if uncertain else None

    @element
    def timeseries(self) -> xr.DataArray:
        """The stock through time, by "year", "stat" (mu, lci and uci) and "quantity".

        The quantities are "B", "F", "BBmsy", "FFmsy", "BB0" (B/K), "procB" (the process deviation,
        which is log B/K less its expected value) and "SPt" (the surplus production, B[t] - B[t-1] +
        catch[t-1]).
        """
        return elements.timeseries(self.model, self.posteriors)

    @element
    def refpts(self) -> pd.DataFrame:
        """The median ("hat") and the log sd ("logse") of K, Bmsy, Fmsy and MSY."""
        return elements.reference_points(self.labels, self.posteriors)

    @element
    def pfunc(self) -> pd.DataFrame:
        """Surplus production ("SP") against biomass ("SB_i"), at the median parameters."""
        curve = self.model.production_curve(self.posteriors)
        return pd.DataFrame({**elements.run_labels(self.labels), **curve})

    @element
    def cpue_hat(self) -> xr.DataArray:
        """The expected value of each series, by "year", "stat" and "name".

        Besides mu, lci and uci, the stats are "se" (the log sd of the draws) and "obserror" (the
        median of the total observation sd).
        """
        return elements.summary_array(self.model, [fit.expected for fit in self._series_fits])

    @element
    def cpue_ppd(self) -> xr.DataArray:
        """The same as ``cpue_hat``, for predictions that include the observation error."""
        return elements.summary_array(self.model, [fit.predictive for fit in self._series_fits])

    @element
    def diags(self) -> pd.DataFrame | None:
        """A row for each observation ("obs"), with its fitted value ("hat") and log residual."""
        fits = self._data_fits
        return elements.diagnostics_table(self.input, fits) if fits else None

    @element
    def PPC(self) -> pd.DataFrame | None:
        """The posterior predictive check, with a row for each series and draw.

        "Dx" measures how far the data lie from the fit, and "Dy" how far simulated data do.
        """
        return elements.predictive_check_table(self._data_fits) if self._data_fits else None

    @element
    def residuals(self) -> pd.DataFrame | None:
        """log(observed / fitted), with a row for each series and a column for each year.

        As in R, the fitted value is the median of ``cpue_ppd`` for an index, and the median of
        ``cpue_hat`` for an auxiliary series.
        """
        return self._by_series([fit.residuals for fit in self._data_fits])

    @element
    def std_residuals(self) -> pd.DataFrame | None:
        """The standardised residuals, laid out like ``residuals``.

        Each is residual / sd + sd / 2, where sd is the median of the total observation sd.
        """
        return self._by_series([fit.standardised_residuals for fit in self._data_fits])

    @element
    def stats(self) -> pd.DataFrame:
        """The goodness of fit: N, p, DF, SDNR, RMSE and DIC.

        N counts the observations, p counts the rows of ``pars``, and DF = N - p. SDNR =
        sqrt(sum(std_residuals^2) / (N - 1)), and RMSE = 100 sqrt(sum(residuals^2) / DF). RMSE is
        NaN, with a warning, unless DF is positive.

        DIC is the mean of the deviance plus half its variance, averaged over the chains. The
        deviance is -2 times the log density of the observations, the soft bounds and ``b_prior``,
        with R's constants.
        """
        DIC = elements.deviance_information(self.posteriors["deviance"], self.chains)
        return elements.goodness_of_fit(self._data_fits, self._parameter_draws.shape[1], DIC)

    @element
    def pars_posterior(self) -> pd.DataFrame:
        """The draws of the main parameters, with a column for each parameter."""
        return labelled_draws(self.posteriors, self.model.posterior_nodes)

    @element
    def refpts_posterior(self) -> pd.DataFrame:
        """The draws of Fmsy, Bmsy, MSY and Bmsy/K."""
        nodes = self.posteriors
        table = pd.DataFrame({"Fmsy": nodes["Hmsy"], "Bmsy": nodes["SBmsy"], "MSY": nodes["MSY"]})
        return table.assign(BmsyK=nodes["SBmsy"] / nodes["K"])

    @element
    def kobe(self) -> pd.DataFrame:
        """Draws of the last year's B/Bmsy (stock), F/Fmsy (harvest) and B/K (bk)."""
        self._require_status()
        names = {"stock": "BtoBmsy", "harvest": "HtoHmsy", "bk": "P"}
        last = {name: self.posteriors[node][:, len(self.yr) - 1] for name, node in names.items()}
        table = pd.DataFrame(elements.run_labels(self.labels) | {"yr": self.yr[-1]} | last)
        return elements.with_target(table, self.labels)

    @element
    def flqs(self) -> pd.DataFrame:
        """Median trajectories in FLR's layout, with biomass one year past the data."""
        names = {"biomass": "SB", "catch": "estC", "stock": "BtoBmsy", "harvest": "HtoHmsy"}
        medians = {name: np.median(self.posteriors[node], axis=0) for name, node in names.items()}
        return elements.flr_table(np.append(self.yr, self.yr[-1] + 1), medians)

    @element
    def bppd(self) -> Array | None:
        """The draws of the status on which ``b_prior``, or the first of several, is placed."""
        priors = self.model.status_priors
        return priors[0].draws(self.posteriors) if priors else None

    @element
    def kbtrj(self) -> pd.DataFrame:
        """The stock in every year and draw, followed by any projections of ``TACs``.

        "stock" is B/Bmsy, "harvest" is F/Fmsy, "B" is biomass, "H" is the harvest rate, "Bdev" is
        the process deviation, "Catch" is the true catch, and "BB0" is B/K.
        """
        self._require_status()
        return elements.trajectory_table(self.model, self.labels, self.posteriors)

    @property
    def plot(self) -> Plots:
        """The plots of a fit. ``fit.plot.kobe(...)`` is ``jbplot_kobe(fit, ...)``.

        ``print(fit.plot)`` lists them. Each returns a Matplotlib figure.

        Example:
            >>> figure = fit.plot.trj(type="BBmsy")
        """
        return Plots(dict.fromkeys(_PLOTS, self))

    def save(self, path: PathLike) -> Path:
        """Write the fit and its input to a NetCDF file at ``path``, and return that path.

        Example:
            >>> path = fit.save("fit.nc")
            >>> again = jb.load_fit(path)
        """
        return storage.write(self, path)

    def save_csvs(self, output_dir: PathLike) -> list[Path]:
        """Write R JABBA's four CSV files to the folder ``output_dir``, and return their paths.

        Their names start with Results (``estimates``), Estimates (``pars``), Stock_trj (the medians
        of ``timeseries``) and GoodnessFit (``stats``).
        """
        return summary.write_csvs(self, Path(output_dir))

    def _require_status(self) -> None:
        """A share of draws that are all NaN would pass for a chance of 0."""
        if any(np.isnan(self.draws.get(x, 0.0)).all() for x in ("BtoBmsy", "HtoHmsy")):
            reasons = " ".join(self.model.problems(self.posteriors))
            raise NotApplicable(f"This fit has no stock status. {reasons}")

    def __repr__(self) -> str:
        return printable(summary.describe(self))

    def _repr_html_(self) -> str:
        return summary.fit_html(self)

    def __getstate__(self) -> dict[str, Any]:
        """Only the fields travel between processes; tables are cheaper to compute again."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def _parameter_draws(self) -> pd.DataFrame:
        return labelled_draws(self.posteriors, self.model.parameter_nodes)

    @cached_property
    def _series_fits(self) -> list[elements.SeriesFit]:
        return [elements.fit_series(self.posteriors, series) for series in self.model.series]

    @property
    def _data_fits(self) -> list[elements.SeriesFit]:
        return [fit for fit in self._series_fits if fit.series.kind != "dummy"]

    def _by_series(self, rows: list[Array]) -> pd.DataFrame | None:
        names = [fit.series.name for fit in self._data_fits]
        return pd.DataFrame(rows, index=names, columns=self.yr) if rows else None


def load_fit(path: PathLike) -> JabbaFit:
    """Read a fit that ``fit.save`` or ``pyjabba run`` wrote, with this or any earlier release.

    Args:
        path: The fit's NetCDF file. For a file that R saved, use ``read_r``.

    Raises:
        InputError: If the file is missing, damaged, not a fit, or from a later release.

    Example:
        >>> path = fit.save("fit.nc")
        >>> jb.load_fit(path).estimates.equals(fit.estimates)
        True
    """
    return JabbaFit(**storage.read(path))
