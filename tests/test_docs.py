"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from pyjabba.app.example import write_example

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    """Blocks fenced as "python" run in order. Those fenced as "py" need R or a user's files."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def case(value, code, name):
    """An example as a test's parameter, which is skipped if it needs JAGS and there is none."""
    return pytest.param(value, id=name, marks=[pytest.mark.jags] * ("jb.fit_biology(" in code))


@pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
@pytest.mark.parametrize(
    "page", [case(page, "".join(examples(page)), page.name) for page in filter(examples, PAGES)]
)
def test_examples_run(page, tmp_path, monkeypatch):
    write_example(tmp_path)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, example in enumerate(examples(page), 1):
        exec(compile(example, f"{page.name}, example {number}", "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
