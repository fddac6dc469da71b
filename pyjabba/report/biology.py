"""The report's section on the biology that was estimated from samples of fish."""

from collections.abc import Iterator

import pandas as pd

from pyjabba.biology.curve_fit import intervals
from pyjabba.biology.fitting import BiologyFit
from pyjabba.biology.joint import BiologyDraws
from pyjabba.plots.biology import jbplot_biology, jbplot_biology_draws
from pyjabba.plots.gallery import Exhibit
from pyjabba.report.blocks import Block, Heading, Paragraph, Table


def biology_blocks(fits: BiologyFit, joint: BiologyDraws) -> Iterator[Block]:
    """The fits against their fish, then the life histories drawn from them."""
    yield from _fit_blocks(fits)
    yield Heading("Joint draws")
    yield Paragraph(
        f"Each of {len(joint.draws):,} life histories takes one whole draw of every curve, so the "
        "correlations between parameters carry through to the assessment."
    )
    caption = "Spawning potential, natural mortality and steepness over the draws."
    yield Exhibit("BiologyDraws", caption, jbplot_biology_draws(joint))
    caption = "Medians and 95% intervals of the life history. M is at the reference age."
    yield Table("Biology_life_history", caption, joint.summary.rename_axis("parameter"))
    hidden = {
        "draws": ("The draws, as [life_history] and asem_prior read them.", joint.draws),
        "spawning_potential": ("Spawning potential.", intervals(joint.spawning_potential)),
        "M_at_age": ("Natural mortality at age.", intervals(joint.M_at_age)),
    }
    for name, (caption, table) in hidden.items():
        yield Table(f"Biology_{name}", caption, table, shown=False)


def _fit_blocks(fits: BiologyFit) -> Iterator[Block]:
    yield Exhibit("Biology", "Each fitted curve over its fish.", jbplot_biology(fits))
    samples = pd.DataFrame(
        [
            {
                "model": fit.model.title,
                "fish fitted": len(fit.fish),
                "unusable": int(fit.left_out["fish"].sum()),
                "reasons": "; ".join(
                    f"{n:,} with {why}" for why, n in fit.left_out["fish"].items()
                ),
            }
            for fit in fits.values()
        ]
    )
    yield Table("Biology_samples", "The samples. Maturity is fitted to females alone.", samples)
    caption = "Medians, 95% intervals and convergence. Priors are given as (centre, sd)."
    yield Table("Biology_parameters", caption, fits.summary)
    for name, fit in fits.items():
        caption = f"The fitted {fit.model.title} curve."
        yield Table(f"Biology_curve_{name}", caption, fit.predict(), shown=False)
