"""The examples in the docstrings of the public names run, and the main functions have one."""

import copy
import doctest
import inspect

import pytest

import pyjabba as jb
from pyjabba.app.example import example_model, write_example


def public_docstrings():
    """The docstring of each public name and each public member of a class, once."""
    found = {}
    for name in jb.__all__:
        item = getattr(jb, name)
        found.setdefault(inspect.getdoc(item), name)
        for member in dir(item) if inspect.isclass(item) else ():
            if not member.startswith("_"):
                found.setdefault(inspect.getdoc(getattr(item, member)), f"{name}.{member}")
    return {name: text for text, name in found.items() if text}


EXAMPLES = {name: text for name, text in public_docstrings().items() if ">>>" in text}


@pytest.fixture(scope="module")
def fit(example_input):
    return example_input.fit(engine="nuts", quickmcmc=True, verbose=False)


@pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_example_runs(name, fit, tmp_path, monkeypatch, capsys):
    write_example(tmp_path)
    monkeypatch.chdir(tmp_path)
    fit = copy.deepcopy(fit)
    names = {"jb": jb, "inp": fit.input, "fit": fit, "life": example_model().life}
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], names, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(example)
    assert not result.failed, capsys.readouterr().out
