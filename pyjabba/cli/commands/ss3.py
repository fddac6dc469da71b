"""``pyjabba ss3``: from a Stock Synthesis run to a JABBA assessment."""

from pathlib import Path

import click


@click.command("ss3")
@click.argument("run", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write.  [default: the run's name with _jabba, here]",
)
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
@click.option("--force", is_flag=True, help="Replace files that exist.")
def command(
    run: Path,
    output: Path | None,
    indices: tuple[str, ...],
    years: tuple[int, int] | None,
    steepness: float | None,
    force: bool,
) -> None:
    """Make a JABBA assessment from a Stock Synthesis run.

    RUN is the run's folder, its Report.sso (gzipped or not), or a saved r4ss object.
    """
    from pyjabba.files import safe_name
    from pyjabba.ss3.convert import ss3_to_jabba

    conversion = ss3_to_jabba(run, indices=indices or None, years=years, h=steepness)
    folder = output or Path(f"{safe_name(conversion.name)}_jabba")
    assessment = conversion.write(folder, force=force)
    click.echo(conversion.summary())
    click.echo(f"Wrote {assessment}. Next:\n  pyjabba run {assessment} -o {folder / 'results'}")
