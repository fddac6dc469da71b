"""The studies that are timed against R JABBA pass neither without it nor when they are slow."""

import pandas as pd
import pytest

from validation.reference import ReferenceMissing
from validation.studies import speed, whole_job


@pytest.mark.parametrize("study", [speed, whole_job])
def test_there_is_no_result_without_r(study, tmp_path, monkeypatch):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    with pytest.raises(ReferenceMissing, match="runs R JABBA"):
        study.run(quick=True)


@pytest.mark.parametrize("fault", [{}, {"wall s": 4.5}, {"ESS": 50}, {"peak MB": 700}])
def test_the_whole_job_misses_on_any_fault(fault, monkeypatch):
    theirs = {"wall s": 100, "ESS": 100, "peak MB": 1000}
    sides = {"R JABBA": theirs, "pyjabba": {"wall s": 3, "ESS": 2000, "peak MB": 500} | fault}
    rows = {(part, name): row for part in ("script", "job") for name, row in sides.items()}
    monkeypatch.setattr(whole_job, "require_r_jabba", lambda: None)
    monkeypatch.setattr(whole_job, "_measure", lambda quick: (pd.DataFrame(rows).T, 0))
    assert whole_job.run(quick=False) == (not fault)
