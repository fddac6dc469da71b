"""The subcommands of ``pyjabba``.

The numerical libraries load only when a command runs, which keeps ``--help`` instant. So names
are reached through the lazy interfaces, or imported inside the functions.
"""

import dataclasses
import functools
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import click

import pyjabba as jb
from pyjabba import bridges, contract, engines, life, models, plots, results, studies
from pyjabba import report as reporting
from pyjabba.base import (
    InputError,
    JabbaWarning,
    not_a_device,
    prepare,
    quoted,
    safe_name,
    staged,
    write_csv,
)

Command: TypeAlias = Callable[..., Any]

_FILE = click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
_FOLDER = click.Path(file_okay=False, path_type=Path)
_COUNT = click.IntRange(min=1)
_FORMAT = click.option(
    "--format",
    type=click.Choice(["html", "docx"]),
    default="html",
    show_default=True,
    help="With docx, write the report as a Word document too.",
)

#: It only gathers the subcommands, for ``main``.
subcommands = click.Group()

_PRIOR_TABLES = ("priors.csv", "draws.csv", "life_history.csv", "yield_curves.csv")
_PRIOR_PLOTS = ("life_history.png", "yield_curves.png", "priors.png")

_SIM_TABLES = ("summary", "by_year", "convergence", "estimates", "truth", "reference_points", "log")
_SIM_PLOTS = ("truth", "errors", "coverage", "years", "fits")

DISAGREEMENT = 1

_PURPOSES = {
    "JAGS": 'engine="jags" and fit_biology; NUTS works without it',
    "R": "running R from Python; its files are read and written without it",
    "rpy2": "running R from Python",
    "rjags": "R JABBA",
    "JABBA": "fit_in_r and compare --with-r",
    "r4ss": "ss_output; read_ss3 works without it",
}


def _output(help: str) -> Callable[[Command], Command]:
    return click.option("-o", "--output", type=_FOLDER, help=help)


def _force(help: str) -> Callable[[Command], Command]:
    return click.option("--force", is_flag=True, help=help)


def _study(command: Command) -> Command:
    """The options of a study of many replicates. ``given`` holds those that replace the file's."""

    @_FILE
    @_output("The folder for the results.  [default: NAME_results, beside NAME.toml]")
    @click.option("-n", type=_COUNT, help="The number of replicates, in place of FILE's.")
    @click.option("--cores", type=_COUNT, help="How many cores to use.  [default: all]")
    @click.option("--scheduler", metavar="ADDRESS", help="Run the fits on this Dask cluster.")
    @_force("Replace the tables and plots of a finished run.")
    @click.option("--quiet", is_flag=True, help="Show no progress bar.")
    @functools.wraps(command)
    def study(file: Path, output: Path | None, **options: Any) -> None:
        given = {name: x for name in ("n", "cores") if (x := options.pop(name)) is not None}
        command(file, output or file.with_name(f"{file.stem}_results"), given, **options)

    return study


@subcommands.command()
@_FILE
@_output("The folder for the results.  [default: results, beside FILE]")
@_FORMAT
@_force("Replace the results of an earlier run.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the refits on this Dask cluster.")
@click.option("--quiet", is_flag=True, help="Show no progress bars.")
def run(
    file: Path, output: Path | None, format: str, force: bool, scheduler: str | None, quiet: bool
) -> None:
    """Run the assessment that the TOML file FILE describes."""
    folder = output or file.with_name("results")
    with results.scheduler_client(scheduler) as executor:
        fits = jb.run_assessment(
            file, folder, force=force, executor=executor, verbose=not quiet, format=format
        )
    if quiet:  # otherwise this was said before sampling
        taken = dict.fromkeys(x for fit in fits.values() for x in fit.input.sources)
        click.echo("\n".join([*taken, ""]))
    report = folder / reporting.report_names(format)[-1]
    click.echo("\n\n".join([*map(repr, fits.values()), f"The report is {report}"]))


@subcommands.command()
@click.argument("folder", type=_FOLDER)
@_force("Replace files that exist.")
def example(folder: Path, force: bool) -> None:
    """Write an example assessment and its tables to FOLDER."""
    from pyjabba.app.example import write_example

    assessment = write_example(folder, force)
    _suggest_run(assessment)


def _suggest_run(assessment: Path) -> None:
    command = f"pyjabba run {quoted(assessment)} -o {quoted(assessment.with_name('results'))}"
    click.echo(f"Wrote {assessment}. Next:\n  {command}")


@subcommands.command()
@_FILE
@_output("The folder for the plots and tables.  [default: NAME_prior, beside NAME.toml]")
@_force("Replace the files of an earlier run.")
def prior(file: Path, output: Path | None, force: bool) -> None:
    """Turn a life history into priors for r and Bmsy/K.

    FILE is a TOML file with a [life_history] table. It may be an assessment's.
    """
    from pyjabba.app.toml.document import read_document
    from pyjabba.app.toml.life import SECTION, priors_from_section

    section = read_document(file).get(SECTION)
    if section is None:
        raise InputError(f"{file} has no [{SECTION}] table. Put that line above the parameters.")
    folder = output or file.with_name(f"{file.stem}_prior")
    prepare(folder, _PRIOR_TABLES + _PRIOR_PLOTS, force=force)
    priors = priors_from_section(section, file.parent)
    click.echo(life.prior_table(priors).to_string(index=False, float_format="{:.3f}".format))
    with staged(folder, force=force) as new:
        _save_priors(priors, new)
    click.echo(f"\nThe plots and tables are in {folder}")


def _save_priors(priors: list["life.AsemPrior"], folder: Path) -> None:
    import pandas as pd

    def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
        cells = [(prior.h, prior.amax) for prior in priors]
        return pd.concat(tables, keys=cells, names=["grid_h", "grid_amax"]).reset_index()

    oldest = max(priors, key=lambda prior: prior.amax)
    tables = [
        life.prior_table(priors),
        stacked(
            [pd.concat([p.draws.assign(status="ok"), p.rejected]).sort_index() for p in priors]
        ),
        jb.life_table(*oldest.central()).reset_index(),
        stacked([jb.yield_curve(*p.central(), p.biomass).set_index("F") for p in priors]),
    ]
    figures = [jb.jbplot_life(oldest), jb.jbplot_yield(priors), jb.jbplot_asem(priors)]
    for name, table in zip(_PRIOR_TABLES, tables, strict=True):
        write_csv(table, folder / name, index=False)
    for name, figure in zip(_PRIOR_PLOTS, figures, strict=True):
        plots.style.save(figure, folder / name)


@subcommands.command()
@_study
def simulate(
    file: Path, folder: Path, given: dict[str, Any], scheduler: str | None, force: bool, quiet: bool
) -> None:
    """Test models on data simulated from a known stock.

    FILE is a TOML file with the tables [life_history], [operating_model] and [estimators]. Each
    fit is saved when it is done, so the same command resumes a run that was interrupted.
    """
    from pyjabba.app.toml.studies import read_simulation

    figures = [f"Simulation_{kind}.png" for kind in _SIM_PLOTS]
    prepare(folder, (f"{name}.csv" for name in _SIM_TABLES), force=force, earlier=figures)
    arguments = read_simulation(file) | given
    with results.scheduler_client(scheduler) as executor:
        test = jb.simulation_test(
            **arguments, output_dir=folder / "fits", executor=executor, verbose=not quiet
        )
    click.echo(test)
    with staged(folder, force=force) as new:
        for kind in _SIM_PLOTS:
            getattr(jb, f"jbplot_sim_{kind}")(test, output_dir=new)
        _save_tables(test, arguments["operating_model"], new)
    click.echo(f"\nThe results are in {folder}")


def _save_tables(test: "studies.SimulationTest", model: "jb.OperatingModel", folder: Path) -> None:
    tables = [
        test.summary(),
        test.by_year(),
        test.convergence,
        test.estimates.set_index("estimator"),
        test.replicates.truth,
        model.reference_points,
        test.log,
    ]
    for name, table in zip(_SIM_TABLES, tables, strict=True):
        write_csv(table.reset_index(), folder / f"{name}.csv", index=False)


@subcommands.command()
@_study
def mse(
    file: Path, folder: Path, given: dict[str, Any], scheduler: str | None, force: bool, quiet: bool
) -> None:
    """Test harvest rules in closed loop, and write a report.

    FILE is a TOML file with the tables [truth] and [procedures]. Each replicate is saved when it
    is done, so the same command resumes a run that was interrupted.
    """
    from pyjabba.app.toml.studies import TEST, read_mse

    reporting.prepare_report(folder, force=force)
    prepare(folder, [TEST])
    notes = reporting.Notes()
    with notes.listening(), results.scheduler_client(scheduler) as executor:
        plan = read_mse(file)
        result, tunings = plan.run(folder / "replicates", executor, not quiet, given)
    for name, tuning in tunings.items():
        click.echo(f"{name}: {tuning}")
    click.echo(result)
    result.save(folder / TEST)
    told = list(notes.messages)
    path = jb.write_mse_report(result, folder, periods=plan.periods, tunings=tunings, notes=told)
    click.echo(f"\nThe report is {path}")


@subcommands.command()
@_FILE
@_output("The folder for the report.  [default: NAME_advice, beside NAME.toml]")
@_FORMAT
@_force("Replace the report of an earlier run.")
def advise(file: Path, output: Path | None, format: str, force: bool) -> None:
    """Apply an adopted procedure to real data, and check for exceptional circumstances.

    FILE is the TOML file of pyjabba mse, with the real tables in [data] and the procedure's name
    in [advise]. The procedure is taken from the saved test, as it was tuned and tested.
    """
    from pyjabba.app.toml.studies import read_advice

    folder, notes = output or file.with_name(f"{file.stem}_advice"), reporting.Notes()
    reporting.prepare_report(folder, format, force)
    with notes.listening():
        plan = read_advice(file)
        check = reporting.exceptions_section(plan.test, plan.name, plan.tables)
        limit = plan.limit()
    click.echo(f"{limit}\n\n{check.verdict}")
    path = reporting.write_limit_report(plan.name, limit, check, notes.messages, folder, format)
    click.echo(f"\nThe report is {path}")


@subcommands.command()
@click.argument("run", type=click.Path(path_type=Path))
@_output("The folder to write.  [default: the run's name with _jabba or _select, here]")
@click.option(
    "--index",
    "indices",
    multiple=True,
    metavar="NAME",
    help="An index to keep; repeat for more.  [default: the fitted indices of abundance]",
)
@click.option(
    "--years",
    type=(int, int),
    metavar="FIRST LAST",
    help="The years whose catches weight the selectivity.  [default: all]",
)
@click.option("--steepness", type=float, help="Use this steepness in place of the run's.")
@click.option(
    "--model",
    type=click.Choice(["jabba", "select", "aspm"], case_sensitive=False),
    default="jabba",
    show_default=True,
    help="JABBA; JABBA-Select; or the age-structured model, which keeps the run's fleets and ages.",
)
@click.option("--select", is_flag=True, help="The same as --model select.")
@click.option(
    "--report",
    is_flag=True,
    help="Also fit it, and report on the run beside that fit. With aspm, JABBA is fitted too.",
)
@_force("Replace files that exist.")
def ss3(
    run: Path,
    output: Path | None,
    indices: tuple[str, ...],
    years: tuple[int, int] | None,
    steepness: float | None,
    model: str,
    select: bool,
    report: bool,
    force: bool,
) -> None:
    """Make an assessment from a Stock Synthesis run.

    RUN is the run's folder, its Report.sso (gzipped or not), or a saved r4ss object.
    """
    if select and model == "aspm":
        raise click.UsageError("--select and --model aspm are different models. Give one of them.")
    model, given = "select" if select else model, {"indices": indices or None, "h": steepness}
    if years and model != "jabba":
        flag = "--select" if select else f"--model {model}"
        raise click.UsageError(f"{flag} averages no fleets, so --years has no use. Leave it out.")
    source = jb.read_ss3(run)
    conversion = getattr(jb, f"ss3_to_{model}")(
        source, **given, **{"years": years} if years else {}
    )
    folder = output or Path(not_a_device(f"{safe_name(conversion.name)}_{model}"))
    if report:
        reporting.prepare_report(folder / "report")
    assessment = conversion.write(folder, force=force)
    click.echo(conversion.summary())
    if report:
        remarks = conversion.remarks() if model == "jabba" else list(conversion.remarks)
        inputs = [_written_input(assessment)]
        if model == "aspm":
            with warnings.catch_warnings(action="ignore", category=JabbaWarning):  # in the report
                plain = jb.ss3_to_jabba(source, indices=indices or None, h=steepness)
                inputs.append(jb.build_jabba(**plain.arguments(), verbose=False))
            own = [f"For JABBA: {x}" for x in plain.remarks() if x not in remarks]
            remarks = [conversion.summary(), *remarks, *own]
        fits = [jb.fit_jabba(x, engine="nuts", verbose=False) for x in inputs]
        remarks = [
            "Each fit is a first look: nobody has reviewed its priors or diagnostics.",
            *remarks,
        ]
        page = jb.write_ss3_report(source, folder / "report", fit=fits, remarks=remarks)
        click.echo(f"Wrote {page}")
    _suggest_run(assessment)


def _written_input(assessment: Path) -> "contract.ModelInput":
    from pyjabba.app.toml.assessment import read_assessment

    with warnings.catch_warnings():
        # The conversion has spoken of the prior's draws, and its catch columns are surely fleets.
        warnings.filterwarnings("ignore", ".*(draws with amax|summed as fleets)", JabbaWarning)
        return read_assessment(assessment).input


@subcommands.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--with-r", is_flag=True, help="Fit one TOML file with both pyjabba and R JABBA.")
@_output("A folder for the table and the plots.")
@_force("Replace the files of an earlier comparison.")
def compare(files: tuple[Path, ...], with_r: bool, output: Path | None, force: bool) -> None:
    """Set fits and Stock Synthesis runs side by side.

    FILES are .nc, .rds or .rdata files, or Stock Synthesis runs. The exit status is 1 if fits of
    one model disagree.
    """
    is_toml = [file.suffix.lower() == ".toml" for file in files]
    if is_toml != [True] if with_r else any(is_toml):
        raise InputError("Give two or more results, or one TOML file together with --with-r.")
    if output is not None:
        prepare(output, reporting.FILES, force=force)
    comparison = (
        jb.compare(*_both_fits(files[0]), names=["R", "pyjabba"]) if with_r else jb.compare(*files)
    )
    click.echo(comparison)
    if output is not None:
        comparison.save(output)
        click.echo(f"\nThe table and plots are in {output}")
    if comparison.agrees is False:
        raise SystemExit(DISAGREEMENT)


def _both_fits(file: Path) -> tuple["jb.JabbaFit", "jb.JabbaFit"]:
    """One file's fit by R and by pyjabba. R goes first, so that its absence is seen at once."""
    from pyjabba.app.toml.assessment import read_assessment

    assessment = read_assessment(file)
    arguments = assessment.fit_arguments
    # Chains that suit NUTS are far too short for R.
    engine = engines.engine_name(arguments.get("engine"), assessment.input.engines)
    shared = ("seed",) if engine == "nuts" else ("seed", "ni", "nt", "nb", "nc")
    request = engines.Request(**{name: arguments[name] for name in shared if name in arguments})
    jbinput: Any = assessment.input.peeled(arguments.get("peels", 0))
    click.echo("Fitting with R JABBA, then with pyjabba.", err=True)
    in_r = jb.fit_in_r(
        jbinput, **dataclasses.asdict(models.jags_schedule(request)), seed=request.seed
    )
    return in_r, jb.fit_jabba(jbinput, **arguments)


@subcommands.command()
@click.argument("source", type=click.Path(path_type=Path))
@click.argument("target", type=click.Path(path_type=Path))
@click.option("--name", help="Which object to take from an R workspace that holds several.")
@_force("Replace TARGET if it exists.")
def convert(source: Path, target: Path, name: str | None, force: bool) -> None:
    """Convert a fit between .nc, .rds and .rdata, as the file names say. Needs no R."""
    from r_compat.rfiles import SUFFIXES

    for path in (source, target):
        if path.suffix.lower() not in (".nc", *SUFFIXES):
            raise InputError(f"The name of {path} must end in .nc, .rds or .rdata.")
    prepare(target.parent, [target.name], force=force)
    value = jb.load_fit(source) if source.suffix.lower() == ".nc" else jb.read_r(source, name)
    if target.suffix.lower() in SUFFIXES:
        jb.write_r(value, target, name)
    elif isinstance(value, jb.JabbaFit):
        value.save(target)
    else:
        raise InputError(
            f"A .nc file holds one fit, and {source} holds a {type(value).__name__}. From a "
            "hindcast, pick one fit with --name."
        )
    click.echo(f"Wrote {target}")


@subcommands.command()
def doctor() -> None:
    """Report which of JAGS, R, rpy2, JABBA and r4ss are usable, and what to install."""
    for finding in bridges.examine():
        if finding.usable:
            click.echo(f"{finding.name:6} usable    {finding.detail}")
        else:
            click.echo(f"{finding.name:6} UNUSABLE  Needed for {_PURPOSES[finding.name]}.")
            click.echo(f"{'':17}{finding.detail}")


@subcommands.command("install-r")
@click.option(
    "--library",
    type=_FOLDER,
    help="The R library to install into.  [default: R's first, or else your personal one]",
)
def install_r(library: Path | None) -> None:
    """Install the R package pyjabba, which runs this Python. Needs no network."""
    from r_compat.errors import RUnavailableError
    from r_compat.host.install import install_package

    try:
        place = install_package(jb.__version__, library)
    except RUnavailableError as error:
        raise InputError(str(error)) from error
    click.echo(f"Installed the R package pyjabba in {place}. It runs {sys.executable}.")
    click.echo("In R, see ?pyjabba::fit_jabba")
