"""``pyjabba run``."""

from pathlib import Path

import click


@click.command("run")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for the results.  [default: results, beside FILE]",
)
@click.option("--force", is_flag=True, help="Replace the results of an earlier run.")
@click.option("--quiet", is_flag=True, help="Show no progress bars.")
def command(file: Path, output: Path | None, force: bool, quiet: bool) -> None:
    """Run the assessment that the TOML file FILE describes."""
    from pyjabba.config.assessment import read_assessment
    from pyjabba.files import refuse_overwrite
    from pyjabba.fitting import fit_jabba

    folder = output or file.with_name("results")
    refuse_overwrite([folder / "fit.nc"], force)
    assessment = read_assessment(file)
    fit = fit_jabba(assessment.input, **assessment.fit_arguments, verbose=not quiet)
    fit.save(folder / "fit.nc")
    fit.save_csvs(folder)
    click.echo(f"{fit}\n\nThe results are in {folder}")
