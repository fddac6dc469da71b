"""One scenario's results, as the report receives them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pyjabba.diagnostics.checklist import check_fit
from pyjabba.plots.gallery import Exhibit, fit_figures
from pyjabba.report.blocks import Table
from pyjabba.results.fit import JabbaFit


@dataclass(frozen=True, eq=False)
class Analysis:
    """A fit, with whichever of its refits and forecast were made."""

    fit: JabbaFit
    hindcast: Mapping[str, JabbaFit] | None = None
    jackknife: Mapping[str, JabbaFit] | None = None
    forecast: pd.DataFrame | None = None

    @cached_property
    def checklist(self) -> pd.DataFrame:
        return check_fit(self.fit, self.hindcast)

    def figures(self, *names: str) -> Iterator[Exhibit]:
        """Those of the fit's named figures that apply to it."""
        return fit_figures(self.fit, only=names)

    def table(self, name: str, caption: str, table: pd.DataFrame, **options: bool) -> Table:
        """A table whose file is named after this scenario, as R's are."""
        return Table(f"{name}_{self.fit.labels.file_label()}", caption, table, **options)
