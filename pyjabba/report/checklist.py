"""The checklist of every scenario, in one table."""

from collections.abc import Iterator, Sequence

import pandas as pd

from pyjabba.diagnostics.criteria import NO_HINDCAST
from pyjabba.report.analysis import Analysis
from pyjabba.report.blocks import Block, Cell, Table


def checklist_blocks(analyses: Sequence[Analysis]) -> Iterator[Block]:
    if not analyses:
        return
    checks = _all_checks(analyses)
    names = [analysis.name for analysis in analyses]
    rows: dict[str, list[Cell | str | None]] = {}
    for check, group in checks.groupby("check", sort=False):
        by_name = group.set_index("scenario")
        cells = {x: Cell(f"{r.status}: {r.result}", r.status) for x, r in by_name.iterrows()}
        limits = "; ".join(dict.fromkeys(filter(None, group["threshold"])))
        point = "".join(map(str, group["point"].dropna().unique()))
        rows[str(check)] = [*map(cells.get, names), limits, point]
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("Check")
    table.columns = [*(names if len(names) > 1 else ["Verdict"]), "Threshold", "ICES point"]
    caption = (
        "Checks of convergence, residuals, retrospective consistency, uncertainty, fit and "
        "prediction skill. Each verdict is pass, warn, fail or skipped. ICES asks that its seven "
        "points be considered before a fit is accepted; they are not a pass mark."
    )
    yield Table(caption, table)
    for analysis in analyses:
        yield analysis.file("Checklist", "The checks, with what to try.", analysis.checklist)


def remedy_blocks(analyses: Sequence[Analysis], from_toml: bool) -> Iterator[Block]:
    """For whoever makes the next fit."""
    if not analyses:
        return
    checks = _all_checks(analyses).query("advice != ''")
    if from_toml:
        checks = checks.replace({"advice": {NO_HINDCAST: "Add [retrospective] to the TOML file."}})
    by_advice = checks.groupby("advice", sort=False)["check"]
    rows = [("; ".join(names.unique()), advice) for advice, names in by_advice]
    if rows:
        table = pd.DataFrame(rows, columns=["Check", "What to try"]).set_index("Check")
        yield Table("What the analyst might try, for the checks that did not pass.", table)


def _all_checks(analyses: Sequence[Analysis]) -> pd.DataFrame:
    """In the order of the criteria, though not every scenario has every check."""
    checks = pd.concat([x.checklist.assign(scenario=x.name) for x in analyses], ignore_index=True)
    return pd.concat(group for _, group in checks.groupby("criterion", sort=False))
