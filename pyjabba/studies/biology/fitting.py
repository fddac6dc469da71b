"""``fit_biology``: from samples of fish to the posteriors of their curves."""

import dataclasses
import os
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jags_models.biology import biology_model
from pyjabba.base import Array, ConvergenceWarning, InputError, MissingResultError, checks, warn
from pyjabba.contract import Table
from pyjabba.engines import Program, Request, Schedule, mixing_problem, mixing_table, run_jags
from pyjabba.studies.biology.curves import (
    PRESETS,
    SEX_NAMES,
    CurveModel,
    CurvePrior,
    Growth,
    LengthWeight,
    Maturity,
    SexRatio,
    chosen_priors,
    without_sex,
)
from pyjabba.studies.biology.samples import (
    FishTable,
    checked_codes,
    fish_table,
    name_what_is_unread,
    require_columns,
    shared_units,
    usable_fish,
)

# Sampling one biological model with JAGS, in coordinates that make the posterior round.


Priors = dict[str, CurvePrior]

#: Chains start this many posterior sds from the peak, so that R-hat can tell if they fail to mix.
_SCATTER = 2.0


def model_text(model: CurveModel, priors: Priors) -> str:
    """The model in the JAGS language, in which a parameter by sex is a vector: females first."""

    def node(name: str) -> str:
        stem = without_sex(name)
        return f"{stem}[{2 if name.endswith('_m') else 1}]" if stem in model.sexed else name

    return biology_model(model.likelihood, [(node(x), prior.family) for x, prior in priors.items()])


def sample(model: CurveModel, priors: Priors, schedule: Schedule, request: Request) -> pd.DataFrame:
    """Draws of the parameters and what follows from them, chain after chain."""
    centre, spread = _laplace(model, priors)

    def inits(rng: np.random.Generator) -> dict[str, object]:
        z = _SCATTER * rng.standard_normal(len(priors))
        while z.any() and not model.allows(_values(priors, centre + spread @ z)):
            z /= 2
        return {"z": z}

    data = model.data | {
        "n.parameters": len(priors),
        "centre": centre,
        "spread": spread,
        "prior.mean": [prior.mean for prior in priors.values()],
        "prior.sd": [prior.sd for prior in priors.values()],
        "zeros": np.zeros(len(priors)),
    }
    program = Program(model_text(model, priors), data, inits, {"u": (len(priors),)})
    u = run_jags(program, schedule, request).draws["u"].reshape(-1, len(priors))
    return _table(model, _values(priors, u.T))


def near_peak(model: CurveModel, priors: Priors, n: int) -> pd.DataFrame:
    """Points close to the posterior's peak: stand-ins for draws, to check what will use them."""
    centre, spread = _laplace(model, priors)
    z = 0.3 * np.random.default_rng(0).standard_normal((len(priors), n))
    return _table(model, _values(priors, _shifted(model, priors, centre[:, None] + spread @ z)))


def _table(model: CurveModel, values: dict[str, Array]) -> pd.DataFrame:
    return pd.DataFrame(values | model.derived(values)).rename_axis("draw")


def _shifted(model: CurveModel, priors: Priors, moved: Array) -> Array:
    """u, from the coordinates that the sampler moves."""
    shifts = model.shifts(_values(priors, moved))
    return np.array([x + shifts.get(name, 0) for name, x in zip(priors, moved, strict=True)])


def _values(priors: Priors, u: Array) -> dict[str, Array]:
    return {name: prior.value(x) for (name, prior), x in zip(priors.items(), u, strict=True)}


def _laplace(model: CurveModel, priors: Priors) -> tuple[Array, Array]:
    """The posterior's peak in the sampler's coordinates, and a square root of its covariance there.

    They decide how well the chains mix, but not what they converge to.
    """
    from scipy.optimize import minimize  # slow to import

    start = np.array([prior.start for prior in priors.values()])
    width = np.array([prior.width for prior in priors.values()])

    def cost(scaled: Array) -> float:
        u = _shifted(model, priors, start + width * scaled)
        log_prior = sum(prior.log_density(x) for prior, x in zip(priors.values(), u, strict=True))
        total = -(log_prior + model.log_likelihood(_values(priors, u)))
        return float(total) if np.isfinite(total) else np.inf

    with np.errstate(all="ignore"):
        peak = minimize(cost, np.zeros(len(priors)), method="BFGS").x
        if not model.allows(_values(priors, start + width * peak)):
            peak = np.zeros(len(priors))
        curvatures, directions = np.linalg.eigh(_hessian(cost, peak))
    # No direction is taken as flatter than the prior, whose curvature is about 1 here.
    spread = width[:, None] * directions / np.sqrt(np.maximum(curvatures, 1))
    return start + width * peak, spread


def _hessian(cost: Callable[[Array], float], x: Array, step: float = 1e-4) -> Array:
    moves = step * np.eye(len(x))
    differences = [
        [cost(x + a + b) - cost(x + a - b) - cost(x - a + b) + cost(x - a - b) for a in moves]
        for b in moves
    ]
    return np.nan_to_num(np.array(differences) / (2 * step) ** 2, posinf=0, neginf=0)


# The result of fitting one biological model.


QUANTILES = {"median": 0.5, "lci": 0.025, "uci": 0.975}

#: A posterior median this many prior sds from the prior's centre contradicts the prior.
_CONFLICT = 3.5


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit:
    """The posterior of one curve.

    Attributes:
        model: The model, with its data.
        priors: Each parameter's prior.
        draws: A row for each draw, chain after chain, and a column for each parameter.
        chains: The number of chains.
    """

    model: CurveModel
    priors: Priors
    draws: pd.DataFrame
    chains: int

    @property
    def fish(self) -> pd.DataFrame:
        """The fish that were fitted. Sex is 1 for a female, and maturity 1 for a mature fish."""
        return pd.concat(self.model.parts.values()).sort_index()

    @property
    def left_out(self) -> pd.DataFrame:
        """The rows that could not be used, counted by reason."""
        return self.model.fish.left_out

    @property
    def text(self) -> str:
        """The model in the JAGS language."""
        return model_text(self.model, self.priors)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each parameter's median, 95% interval, R-hat, effective sample size and prior."""
        mixing = mixing_table({x: self.draws[x].to_numpy() for x in self.draws}, self.chains)
        priors = {x: f"{p.family} ({p.centre:.4g}, {p.sd:.3g})" for x, p in self.priors.items()}
        table = intervals(self.draws).join(mixing)
        return table.assign(prior=[priors.get(x, "derived") for x in table.index])

    def predict(self, x: checks.Numbers | None = None) -> pd.DataFrame:
        """The curve's median and 95% interval, for each sex that has one.

        Args:
            x: The lengths, or for growth the ages. By default, 100 across those of the fish.
        """
        model = self.model
        if x is None:
            x = np.linspace(self.fish[model.x].min(), self.fish[model.x].max(), 100)
        x = np.array([checks.number(f"Each {model.x}", v, at_least=0) for v in checks.sequence(x)])
        values, at = columns(self.draws), pd.Index(x, name=model.x)
        curves = {
            SEX_NAMES[suffix]: intervals(pd.DataFrame(model.curve(values, x, suffix), columns=at))
            for suffix in model.parts
        }
        return pd.concat(curves, names=["sex"]).reset_index()

    def convergence_problem(self) -> str | None:
        """In plain words, why the draws cannot be trusted yet; None if they can."""
        return mixing_problem(self.summary, f"Raise ni for the {self.model.title} model.")

    def conflicts(self) -> list[str]:
        """The parameters whose posterior lies far outside their prior."""
        return [
            name
            for name, prior in self.priors.items()
            if np.abs(prior.distance(prior.unbounded(self.draws[name].median()))) > _CONFLICT
        ]

    def __repr__(self) -> str:
        heading = f"{self.model.title.capitalize()}, from {len(self.fish):,} fish"
        units = self.model.fish.units
        heading += "".join(
            f", {x} in {units[x]}" for x in (self.model.x, self.model.y) if x in units
        )
        return f"{heading}\n{self.summary.to_string(float_format='{:.4g}'.format)}"


def columns(draws: pd.DataFrame) -> dict[str, Array]:
    """Each parameter as (draw, 1), to broadcast against lengths or ages."""
    return {str(name): values.to_numpy()[:, None] for name, values in draws.items()}


def intervals(draws: pd.DataFrame) -> pd.DataFrame:
    """The median and 95% interval of each column."""
    return draws.quantile(list(QUANTILES.values())).set_axis(list(QUANTILES)).T


# Fitting all the models.


CURVE_MODELS: dict[str, type[CurveModel]] = {
    "length_weight": LengthWeight,
    "maturity": Maturity,
    "sex_ratio": SexRatio,
    "growth": Growth,
}

_SCHEDULE = Schedule(ni=2200, nt=1, nb=200, nc=2)

Prepared = dict[str, tuple[CurveModel, Priors]]

#: The heading, or headings, of each measurement.
Columns = Mapping[str, checks.Choice]
#: By model and parameter, (centre, sd).
OwnPriors = Mapping[str, Mapping[str, Sequence[float]]]


@dataclass(frozen=True, eq=False, repr=False)
class BiologyFit(Mapping[str, CurveFit]):
    """What ``fit_biology`` found: a ``CurveFit`` for each model, as in ``fit["growth"]``."""

    fits: dict[str, CurveFit]

    def __getitem__(self, name: str) -> CurveFit:
        if name not in self.fits:
            raise _NotFitted(f"There is no {name!r} fit. {checks.did_you_mean(name, self.fits)}")
        return self.fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def summary(self) -> pd.DataFrame:
        """The summaries of all the fits, by model and parameter."""
        return pd.concat({x: fit.summary for x, fit in self.items()}, names=["model", "parameter"])

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values()))


class _NotFitted(MissingResultError, KeyError):
    """Also a KeyError, which ``in`` and ``get`` rely on."""


@checks.suggests_arguments
def fit_biology(
    samples: Table | None = None,
    *,
    length_weight: Table | None = None,
    maturity: Table | None = None,
    sex_ratio: Table | None = None,
    growth: Table | None = None,
    columns: Columns | None = None,
    codes: Mapping[str, object] | None = None,
    preset: str | None = None,
    priors: OwnPriors | None = None,
    ni: int = _SCHEDULE.ni,
    nt: int = _SCHEDULE.nt,
    nb: int = _SCHEDULE.nb,
    nc: int = _SCHEDULE.nc,
    seed: int = 123,
    cores: int | None = None,
    verbose: bool = True,
) -> BiologyFit:
    """Fit length-weight, maturity, sex-ratio and growth curves to samples of fish, with JAGS.

    The models are those of Ducharme-Barth and Vincent's "Focusing on the front end", S1 Appendix,
    section 1.2. Each table is a DataFrame or the path of a file.

    Args:
        samples: One table for every model whose columns it has, unless that model has its own.
        length_weight: A table of length and weight. With a sex column, each sex has its own curve.
        maturity: A table of length, maturity and sex. Only the females are fitted. Without a sex
            column, all fish are taken as females, with a warning.
        sex_ratio: A table of length and sex.
        growth: A table of age and length. With a sex column, each sex has its own curve.
        columns: Headings that are not recognised, such as ``{"length": "LCurv"}``. Usual ones,
            such as "LJFL (cm)", "TL" or "Wt_kg", are found in any case. If the tables differ, give
            a list. The key "count" names the number of fish in each row, and ``{"count": []}``
            says that there is none. You must say which for a column such as "N" or "No." whose
            values repeat, since it may either count fish or label them.
        codes: What stands for "female" and "male", or for "mature" and "immature", as in
            ``{"female": 2, "male": 1, "mature": [3, 4, 5], "immature": [1, 2]}``. Those four words
            are known in any case. So are F and M, or ♀ and ♂, for sex, and M and I, 1 and 0, yes
            and no, or true and false for maturity. Sex as 1 and 0 is read as female and male, with
            a warning.
        preset: "swordfish" gives the paper's priors, for samples in cm and kg.
        priors: The (centre, sd) of any prior in the table below, by model, as in
            ``{"growth": {"t0": (-1, 0.5), "Linf_f": (270, 0.1)}}``. The centre is in the units of
            the parameter, and the sd is on the scale on which the prior is normal.
        ni: Iterations in each chain, burn-in included.
        nt: Keep every ``nt``-th iteration.
        nb: Iterations to discard as burn-in.
        nc: The number of chains.
        seed: The seed of the chains. One seed gives the same draws on any number of cores.
        cores: The most chains to run at once; by default one for each core.
        verbose: Whether to show progress bars.

    Returns:
        A mapping from each model's name to its fit, as in ``fits["growth"]``. A fit's ``summary``
        has each parameter's median, 95% interval, R-hat, effective sample size and prior, and
        ``fits.summary`` joins them all. A parameter of one sex ends in _f or _m. A fit also has its
        ``draws``, the ``fish`` that it used, the counts of those ``left_out``, and its JAGS
        ``text``. Its ``predict(x)`` gives the curve with a 95% interval at lengths or ages x.

    Warns:
        ConvergenceWarning: If R-hat or the effective sample size is poor.
        JabbaWarning: For rows and columns that are not used, for wild fish, and for a posterior
            that lies far outside its prior.

    Notes:
        **Counts.** A row is one fish, unless a column such as Count or Frequency gives a whole
        number of measured fish. A table can hold up to 5 million. Fish of equal length or age are
        grouped, which leaves the likelihood unchanged. More than 500 different values are grouped
        into 500 classes, with a warning.

        **Units.** A unit can stand in the heading, in a row below it, or in a column such as
        "Length unit". Lengths can be in mm, cm, m or in, and weights in mg, g, kg, t, oz or lb. The
        stated unit is fitted. If the samples state several, all are converted to cm and kg, with a
        warning. A table that states no unit is taken to share that of the others. Ages are in
        years, and stated days, weeks, months or quarters are converted.

        **Wild fish.** A fish is wild if it lies so far from a robust fit of the growth or weight
        curve that only one clean sample in 1,000 would have such a fish. That is about 5 sds in a
        sample of hundreds. For growth, it must also be that far off in proportion to its expected
        length. A fish is also wild if a gap separates it from the rest. Its length or age is then
        above twice the next one (plus two years, for an age), or its length is below a quarter of
        the next one.

        **Priors.** Here L is the median length of the samples, and A is their greatest age.

        ======================== ============== ============================== =====================
        Parameter                Family         Default (centre, sd)           Swordfish
        ======================== ============== ============================== =====================
        alpha                    lognormal      median weight / length^3, 10   1e-5, 0.5
        bW                       lognormal      3, 0.5                         3, 0.5
        sigma of weight          lognormal      0.2, 1                         0.5, 0.5
        L50                      normal         L, L                           180, 180
        slope                    normal above 0 0, 50 / L                      0, 5
        sensitivity, specificity logit-normal   0.9, 1.5                       0.5, 1
        omega                    logit-normal   0.5, 0.05                      0.5, 0.05
        lambda                   logit-normal   0.5, 2                         0.731, 1
        kappa                    normal above 0 0, 15 / L                      0, 0.1
        delta                    normal         L, L                           150, 150
        nu                       normal above 0 0, 1                           0, 1
        Linf                     lognormal      95th percentile of length, 0.5 276 ♀ or 212 ♂, 0.5
        k                        lognormal      3 / A, 1                       0.16 ♀ or 0.24 ♂, 0.5
        t0                       normal         0, A / 4                       -2.13 ♀ or -2.1 ♂, 5
        sigma of length          lognormal      mean length / 10, 1            26, 0.5
        ======================== ============== ============================== =====================

    Example:
        >>> fits = jb.fit_biology(growth=jb.example_fish()["growth"], ni=500, verbose=False)
        >>> fits["growth"].summary.index.tolist()
        ['Linf_f', 'k_f', 't0_f', 'Linf_m', 'k_m', 't0_m', 'sigma']
        >>> lengths = fits["growth"].predict([1, 5, 10])
    """
    progress = checks.flag("verbose", verbose)
    request = Request(ni=ni, nt=nt, nb=nb, nc=nc, seed=seed, cores=cores, progress=progress)
    tables = dict(zip(CURVE_MODELS, (length_weight, maturity, sex_ratio, growth), strict=True))
    return run_models(prepare(samples, tables, columns, codes, preset, priors), request)


def prepare(
    samples: Table | None,
    tables: Mapping[str, Table | None],
    columns: Columns | None,
    codes: Mapping[str, object] | None,
    preset: str | None,
    priors: OwnPriors | None,
) -> Prepared:
    """Check the samples and priors, and return each model with its data. Nothing is sampled."""
    codes = checked_codes(codes)
    preset = None if preset is None else checks.choice("preset", preset, PRESETS)
    if not isinstance(priors, Mapping | None):
        raise InputError(f"priors must be like {{'growth': {{'t0': (-1, 0.5)}}}}, not {priors!r}.")
    sources = _sources(samples, tables, columns)
    checks.known_names(priors or {}, sources, "fitted model in priors")
    uses: dict[FishTable, set[str]] = {}
    for name, source in sources.items():
        kind = CURVE_MODELS[name]
        require_columns(source, (kind.x, kind.y), kind.title)
        uses.setdefault(source, set()).update((kind.x, kind.y))
    if (named := source.columns.get("count")) and not any(
        x.heading("count") in named for x in uses
    ):
        raise InputError(f"No table has the column {named[0]!r}, which columns gives for count.")
    units, prepared = shared_units(uses), {}
    if preset and (others := sorted(set(units.values()) - {"cm", "kg", "years"})):
        raise InputError(
            f"The {preset} priors are for cm and kg, but the samples are in {' and '.join(others)}"
            ". Convert the samples, or leave the preset out."
        )
    name_what_is_unread(uses)
    for name, source in sources.items():
        kind = CURVE_MODELS[name]
        model = kind(usable_fish(source, (kind.x, kind.y), codes, units, kind.title))
        model.name_wild_fish()
        own = (priors or {}).get(name, {})
        prepared[name] = model, chosen_priors(name, model.default_priors(), preset, own)
    return prepared


def schedule_of(request: Request) -> Schedule:
    """The default length of run, with the user's changes."""
    given = {name: getattr(request, name) for name in ("ni", "nt", "nb", "nc")}
    return dataclasses.replace(_SCHEDULE, **{name: x for name, x in given.items() if x is not None})


def run_models(prepared: Prepared, request: Request) -> BiologyFit:
    """Sample each model from a random stream of its own, and warn of what looks wrong."""
    fits, schedule = {}, schedule_of(request)
    for name, (model, priors) in prepared.items():
        own = dataclasses.replace(request, seed=request.seed << 32 | zlib.crc32(name.encode()))
        fit = fits[name] = CurveFit(
            model, priors, sample(model, priors, schedule, own), schedule.nc
        )
        if problem := fit.convergence_problem():
            warn(problem, ConvergenceWarning)
        if conflicts := fit.conflicts():
            warn(
                f"In the {model.title} model, the fish contradict the prior for "
                f"{', '.join(conflicts)}. Check the units and the codes, or change that prior."
            )
    return BiologyFit(fits)


def _sources(
    samples: Table | None, tables: Mapping[str, Table | None], columns: Columns | None
) -> dict[str, FishTable]:
    read: dict[object, FishTable] = {}

    def once(table: Table | None, label: str) -> FishTable:
        key = os.fspath(table) if isinstance(table, str | os.PathLike) else id(table)
        if key not in read:
            read[key] = fish_table(table, label, columns)
        return read[key]

    shared = None if samples is None else once(samples, "the samples")
    sources = {}
    for name, kind in CURVE_MODELS.items():
        if (table := tables.get(name)) is not None:
            several = sum(table is x for x in tables.values()) > 1
            sources[name] = once(table, "the samples" if several else f"the {kind.title} samples")
        elif shared is not None and shared.heading(kind.x) and shared.heading(kind.y):
            sources[name] = shared
    if not sources:
        found = "" if shared is None else f" {shared.name} has {', '.join(shared.table.columns)}."
        raise InputError(
            "There is nothing to fit. Give a table with length, and with weight, maturity, sex or "
            f"age. Name any unusual headings in columns.{found}"
        )
    if shared is not None and shared not in sources.values():
        warn(f"No model uses {shared.name}, which lacks the columns of those without a table.")
    return sources
