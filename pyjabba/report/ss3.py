"""``write_ss3_report``: a Stock Synthesis run's dynamics, with fits beside them."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from pyjabba.analysis import Fits, named_fits
from pyjabba.base import InputError, PathLike, checks, staged
from pyjabba.bridges import (
    SS3Run,
    by_age_group,
    cautions,
    lag,
    lag_warning,
    read_ss3,
    stock_biomass,
)
from pyjabba.contract import Words, joined
from pyjabba.plots import Exhibit, jbplot_ss3
from pyjabba.report.blocks import (
    Block,
    Bullets,
    DataFile,
    Paragraph,
    Section,
    Table,
    as_far_as_known,
)
from pyjabba.report.comparison import compare
from pyjabba.report.document import Document, prepare_report
from pyjabba.report.findings import Notes
from pyjabba.results import JabbaFit, convergence_problem, side_by_side

_OWN_ROWS = {
    "SSB0": "Unfished spawning output",
    "SSBmsy": "Spawning output at MSY",
    "Fmsy": "Fmsy, on the run's basis",
}
_RUN = "Stock Synthesis"
_CAPTIONS = {
    "life": "The life history in the run's last year.",
    "selectivity": "Selectivity against maturity. Each fleet's years are weighted by its catch.",
    "fishing": "Dead catch and fishing mortality by fleet.",
    "indices": "The indices, and the run's fit to them. A heading gives the weight (lambda) of "
    "its index where that is not 1. At 0, the index has no influence on the run.",
    "recruitment": "Recruitment deviations, with their runs test.",
    "biomass": "Biomass of the stock (left), and of ever wider age groups (right). A production "
    "model follows the ages that its indices see, and takes their trend for the spawners'.",
    "yield": "Equilibrium yield. The run's B is spawning output.",
}
_LAG_HEADINGS = {
    "catch_share": "Share of the catch",
    "age_half_selected": "Half selected at",
    "age_fully_selected": "Fully selected at",
    "age_half_mature": "Half mature at",
    "lag": "Lag (years)",
}


@checks.suggests_arguments
def write_ss3_report(
    run: SS3Run | PathLike,
    output_dir: PathLike,
    *,
    fit: Fits | None = None,
    remarks: Sequence[str] = (),
    format: str = "html",
) -> Path:
    """Write a report on a Stock Synthesis run, with its PNG and CSV files, and return its path.

    A figure that needs a table which the run lacks is left out, and the report says so.

    Args:
        run: The run, or a path for ``read_ss3``.
        output_dir: The folder, which is made if need be. Files of the same names are replaced.
        fit: A fit of the same stock, or a list or dict of them, to set beside the run.
        remarks: Sentences for the report's notes, such as those of ``ss3_to_jabba``.
        format: "html" for report.html, or "docx" for report.docx as well.
    """
    fits = _by_model(fit)
    prepare_report(output_dir, format)
    notes = Notes()
    with notes.listening(), staged(output_dir) as new:
        run, document = run if isinstance(run, SS3Run) else read_ss3(run), Document(new)
        for title, parts in _sections(run, fits).items():
            document.add(Section(title, (x for part in parts for x in as_far_as_known(part))))
        said = list(dict.fromkeys([*map(str, checks.sequence(remarks)), *notes.messages]))
        document.add(Section("Notes", [Bullets(said)] if said else []))
        subtitle = f"Version {run.version}, {run.years[0]} to {run.years[-1]}"
        written = document.write(f"Stock Synthesis run: {run.name}", format, subtitle)
    return Path(output_dir, written.name)


def _by_model(given: Fits | None) -> dict[str, JabbaFit]:
    """Fits without names of their own take those of their models, if these differ."""
    if not isinstance(given, JabbaFit | Mapping | list | tuple | None):
        raise InputError(f"fit must be the result of fit_jabba, not a {type(given).__name__}.")
    fits = {} if given is None else dict(named_fits(given))
    by_model = {fit.model.family: fit for fit in fits.values()}
    return fits if isinstance(given, Mapping) or len(by_model) < len(fits) else by_model


def _sections(run: SS3Run, fits: Mapping[str, JabbaFit]) -> dict[str, list[Iterator[Block]]]:
    """The parts of each section. A part is drawn when it is reached, and can fail alone."""
    return {
        **({f"{joined(fits)} beside the run": [_beside(run, fits)]} if fits else {}),
        "Biology and selectivity": [_lag(run), _figure(run, "selectivity"), _figure(run, "life")],
        "Fishing and indices": [_fishing(run), _figure(run, "indices")],
        "Recruitment and biomass": [_figure(run, "recruitment"), _biomass(run), _unfished(run)],
        "Productivity": [_figure(run, "yield", fits)],
    }


def _figure(run: SS3Run, kind: str, fits: Fits | None = None) -> Iterator[Block]:
    figure = jbplot_ss3(run, kind, fits or None)
    yield Exhibit(f"SS3{kind.capitalize()}", _CAPTIONS[kind], figure)


def _beside(run: SS3Run, fits: Mapping[str, JabbaFit]) -> Iterator[Block]:
    for name, fit in fits.items():
        if problem := convergence_problem(fit):
            yield Paragraph(f"{name}: {problem}", "warning")
    yield from (Paragraph(caution, "warning") for caution in cautions(run.output))
    both = compare(run, *fits.values(), names=[_RUN, *fits])
    # Each model names its own rows, since one's K is not another's.
    words = {name: Words(fit.model, fit.labels) for name, fit in fits.items()}
    words = {_RUN: next(iter(words.values())), **words}
    tables = {
        name: both.table.xs(name, level="run").rename(
            index=lambda x, own=own: _OWN_ROWS.get(x) or own.name(x)
        )
        for name, own in words.items()
    }
    caption = f"Estimates and 95% intervals, with the ratios in {both.year}."
    yield Table(caption, side_by_side(tables).rename_axis("Quantity"))
    for name, fit in fits.items():
        if meanings := joined(f"{x} is {y}" for x, y in fit.model.meanings.items()):
            yield Paragraph(f"In {name}, {meanings}.")
    yield DataFile("Comparison", caption, both.table)
    yield from map(Paragraph, both.remarks)
    figures = both.figures()
    yield Exhibit(
        "Compare", "Each model's trajectories and 95% intervals.", figures["trajectories"]
    )
    yield Exhibit("Kobe", "Stock status in each model.", figures["kobe"])


def _lag(run: SS3Run) -> Iterator[Block]:
    table = lag(run.output)
    if message := lag_warning(table):
        yield Paragraph(message, "warning")
    caption = "The ages at which females are caught, and at which they mature."
    shown = table.map("{:.1f}".format).assign(catch_share=table["catch_share"].map("{:.1%}".format))
    shown = shown.mask(table.isna(), "\N{EN DASH}").rename(columns=_LAG_HEADINGS)
    yield Table(caption, shown.rename_axis("Fleet"))
    yield DataFile("SS3Lag", caption, table)


def _fishing(run: SS3Run) -> Iterator[Block]:
    yield from _figure(run, "fishing")
    yield DataFile("SS3FishingMortality", "Fishing mortality by fleet.", run.fishing_mortality)


def _biomass(run: SS3Run) -> Iterator[Block]:
    yield from _figure(run, "biomass")
    table = by_age_group(run).combine_first(stock_biomass(run))
    yield DataFile("SS3Biomass", "Biomass by age group.", table)


def _unfished(run: SS3Run) -> Iterator[Block]:
    table = run.dynamic_b0
    yield Paragraph(
        f"In {run.years[-1]}, spawning output is {table['depletion'].iloc[-1]:.0%} of what it "
        "would have been without fishing, under the same recruitment deviations."
    )
    yield DataFile("SS3DynamicB0", "Spawning output with and without fishing.", table)
