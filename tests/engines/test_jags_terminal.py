"""The JAGS program in place of pyjags: finding it, what passes to and from it, and stopping it."""

import contextlib
import functools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import types

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyjabba as jb
from pyjabba.base import OutputError
from pyjabba.engines import jags_terminal as terminal
from pyjabba.engines.jags import Chains, Program, backend, run_jags
from pyjabba.engines.mcmc import Request, Schedule
from tests.contract.test_every_model import spict

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.ConvergenceWarning")
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX's signals or shell scripts")

SHORT = {"ni": 60, "nb": 40, "nt": 2, "engine": "jags", "verbose": False}
#: The most that rounding to six digits changes a number.
SIX_DIGITS = 5e-6
GREETING = "echo Welcome to JAGS 4.3.2 on Monday; echo basemod: ok; echo bugs: ok"


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder for temporary files, under an awkward name."""
    folder = tmp_path / "año & 'more' 魚"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def program(monkeypatch, scratch):
    try:
        path = terminal.find_terminal().path
    except jb.SamplerError:
        pytest.skip("the JAGS program is not installed")
    monkeypatch.setenv("PYJABBA_JAGS", str(path))
    return path


@pytest.fixture
def bare(monkeypatch, tmp_path):
    """A computer with no JAGS of any kind."""
    monkeypatch.setitem(sys.modules, "pyjags", None)
    monkeypatch.setattr(terminal, "_UNIX_HOMES", ())
    monkeypatch.setattr(terminal, "importlib", registry({}))
    monkeypatch.setenv("PATH", str(tmp_path / "nowhere"))
    for name in (*terminal.JAGS_SETTINGS, "PROGRAMFILES", "LOCALAPPDATA"):
        monkeypatch.delenv(name, raising=False)


def registry(keys):
    """Imports a stand-in for winreg. ``keys`` holds each version's values, by hive and view."""

    def open_key(parent, name, access):
        tree = {r"SOFTWARE\JAGS": keys.get((parent, access))} if isinstance(parent, str) else parent
        return contextlib.nullcontext(entry(tree, name))

    def entry(tree, name):
        if tree.get(name) is None:
            raise FileNotFoundError(name)
        return tree[name]

    winreg = types.SimpleNamespace(
        **{"HKEY_CURRENT_USER": "user", "HKEY_LOCAL_MACHINE": "machine", "KEY_READ": 0},
        **{"KEY_WOW64_64KEY": 64, "KEY_WOW64_32KEY": 32, "OpenKey": open_key},
        QueryInfoKey=lambda key: (len(key), 0, 0),
        EnumKey=lambda key, i: list(key)[i],
        QueryValueEx=lambda key, name: (entry(key, name), 1),
    )
    return types.SimpleNamespace(import_module={"winreg": winreg}.get)


def shell_script(path, commands):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{commands}\n", encoding="utf-8")
    path.chmod(0o755)
    return path


def draws_of(text, data, **shapes):
    model = Program(f"model {{ {text} }}", data, lambda rng: {}, shapes)
    return run_jags(model, Schedule(10, 1, 5, 1), Request()).draws


# Sampling.


def test_one_seed_gives_the_draws_of_pyjags(example_input, program, scratch, monkeypatch):
    pytest.importorskip("pyjags")
    ours = jb.fit_jabba(example_input, peels=3, **SHORT)
    monkeypatch.delenv("PYJABBA_JAGS")
    theirs = jb.fit_jabba(example_input, peels=3, **SHORT)
    assert "JAGS program" in ours.run.versions.keys() - theirs.run.versions.keys()
    assert "JAGS" in theirs.run.versions.keys() - ours.run.versions.keys()
    assert not list(scratch.iterdir())
    if ours.run.versions["JAGS program"] != theirs.run.versions["JAGS"]:
        pytest.skip("pyjags holds another version of JAGS, whose draws may differ")
    for name, draws in theirs.draws.items():
        assert_allclose(ours.draws[name], draws, rtol=SIX_DIGITS, err_msg=name)


def test_the_curves_of_fish_samples_are_those_of_pyjags(program, monkeypatch):
    pytest.importorskip("pyjags")
    weighed = {"length_weight": jb.example_fish()["length_weight"], "verbose": False}
    ours = jb.fit_biology(**weighed, ni=150, nb=100)["length_weight"].draws
    version = backend().versions["JAGS program"]
    monkeypatch.delenv("PYJABBA_JAGS")
    if version != backend().versions["JAGS"]:
        pytest.skip("pyjags holds another version of JAGS, whose draws may differ")
    theirs = jb.fit_biology(**weighed, ni=150, nb=100)["length_weight"].draws
    assert ((ours - theirs).abs().max() < 0.01 * theirs.std()).all()


def test_a_run_is_tuned_and_extended_alike_on_any_cores(example_input, program, monkeypatch):
    for name, value in {"DRAWS": 20, "CAP": 330}.items():
        monkeypatch.setattr(f"pyjabba.models.jabba.jags.engine.{name}", value)
    data = {name: example_input.data[name][-12:] for name in ("catch", "cpue", "se")}
    fit = functools.partial(jb.fit_jabba, example_input.rebuild(**data), init_r=0.3, verbose=False)
    one, two = (fit(nb=300, nc=2, engine="jags", cores=cores) for cores in (1, 2))
    assert one.run.ni > 320
    assert_array_equal(one.draws["P"], two.draws["P"])


def test_data_arrive_whole_in_their_places_and_with_their_gaps(program):
    cube = np.arange(24.0).reshape(2, 3, 4)
    data = {"cube": cube, "near": 1 + 2**-52, "big": 3 * 10**9, "tiny": 5e-300, "none": []}
    text = """
        copy <- cube; small <- near - 1; large <- big * 1; least <- tiny * 1  # none
        for (i in 1:3) { y[i] ~ dnorm(100, 1) }
        sparse[2] <- y[1]
    """
    shapes = {"copy": cube.shape, "small": (), "large": (), "least": (), "y": (3,), "sparse": (2,)}
    draws = draws_of(text, data | {"y": [1, np.nan, -3]}, **shapes)
    first = {name: x[0, 0] for name, x in draws.items()}
    assert_array_equal(first["copy"], cube)
    assert_allclose([first[x] for x in ("small", "large", "least")], [2**-52, 3e9, 5e-300], 5e-6)
    assert_allclose(first["y"], [1, 100, -3], atol=10)
    assert_array_equal(first["sparse"], [np.nan, 1])


def test_a_second_run_goes_on_from_the_first(program):
    def runs(*lengths):
        chains = Chains(1, Request(), Request().progress_bar(0))
        chains.compile("model { x ~ dnorm(0, 1) }", {}, [{}])
        draws = np.hstack([chains.run(0, n, 1, ["x"])["x"][..., 0] for n in lengths])
        assert chains.states[0] == {"x": draws[0, -1]}
        return draws

    assert_array_equal(runs(3, 4), runs(7))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x ~ dunif(0, 1) \n y ~ dunif(0, x)", r"\(Error in node y Node inconsistent.*impossible"),
        ("x ~ dnorm(0, -y)", "Invalid parent values.*cannot use"),
        ("x ~ dnorm(0, 1", "syntax error on line 1"),
        ("x ~ dnorm(absent, 1)", "Unknown variable absent"),
        ("z ~ dnorm(0, 1)", "Variable x not found"),
    ],
)
def test_jags_says_why_it_stopped(text, message, program, scratch):
    with pytest.raises(jb.SamplerError, match=f"JAGS stopped .*{message}") as caught:
        draws_of(text, {"y": 2}, x=())
    assert "daptation" not in str(caught.value)
    assert not list(scratch.iterdir())


@posix
@pytest.mark.parametrize(
    "ending", ["kill -9 $$", """printf 'structure(list("x" = structure(c(1,2,3' > draws.txt"""]
)
def test_a_crash_or_a_full_disk_gives_no_draws(ending, tmp_path, monkeypatch):
    path = shell_script(tmp_path / "jags", f'{GREETING}; test -z "$1" || {ending}')
    monkeypatch.setenv("PYJABBA_JAGS", str(path))
    with pytest.raises(jb.SamplerError, match="left neither its draws nor a reason"):
        draws_of("x ~ dnorm(0, 1)", {}, x=())


def test_a_temporary_folder_that_cannot_be_used_is_named(program, scratch):
    scratch.rmdir()
    with pytest.raises(OutputError, match="more"):
        draws_of("x ~ dnorm(0, 1)", {}, x=())


def test_waiting_workers_follow_a_new_setting(program, monkeypatch):
    for place in (program, program.with_name("moved")):
        monkeypatch.setenv("PYJABBA_JAGS", str(place))
        seen = jb.fit_many(["PYJABBA_JAGS"] * 2, estimator=os.getenv, cores=2, verbose=False)
        assert set(seen.values()) == {str(place)}


@posix
@pytest.mark.parametrize(
    ("call", "whole_group"),
    [("jb.fit_jabba(inp", False), ("jb.fit_jabba(inp", True), ("jb.fit_many([inp] * 2", True)],
)
def test_ctrl_c_leaves_no_process_and_no_folder(call, whole_group, program, scratch):
    """A terminal sends the signal to every process, and a notebook may send it to Python alone."""
    script = (
        "import pyjabba as jb, signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "inp = jb.build_jabba(**jb.example_data(), verbose=False)\n"
        "try:\n"
        f"    {call}, ni=10**8, nt=10**5, nb=0, nc=3, cores=2, engine='jags', verbose=False)\n"
        "except KeyboardInterrupt:\n"
        "    print('stopped')\n"
    )
    options = {"env": os.environ | {"TMPDIR": str(scratch)}, "start_new_session": True}
    with psutil.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, **options) as python:
        try:
            while len(running := chains_of(python)) < 2:
                assert python.poll() is None
                time.sleep(0.1)
            assert list(scratch.glob("pyjabba-*"))
            (os.killpg if whole_group else os.kill)(python.pid, signal.SIGINT)
            assert python.communicate(timeout=120)[0].strip() == b"stopped"
            assert not any(map(is_a_chain, running))
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(python.pid, signal.SIGKILL)
    assert not list(scratch.glob("pyjabba-*"))


def chains_of(process):
    return list(filter(is_a_chain, process.children(recursive=True)))


def is_a_chain(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return "script.txt" in process.cmdline()


# Finding the program.


@posix
def test_a_setting_may_name_a_file_a_folder_or_a_command(program, scratch, monkeypatch):
    home = scratch / "JAGS 4"
    path = shell_script(home / "bin/jags", f'exec "{program}" "$@"')
    monkeypatch.chdir(scratch)
    monkeypatch.setenv("PATH", str(path.parent), prepend=os.pathsep)
    for place in (path, home, home / "bin", "JAGS 4", "jags", f'"{home}"'):
        monkeypatch.setenv("PYJABBA_JAGS", str(place))
        assert terminal.find_terminal().path == path
    assert draws_of("x ~ dnorm(0, 1)", {}, x=())["x"].shape == (1, 5)


@posix
def test_jags_home_comes_before_the_path_and_an_old_jags_is_passed_over(
    bare, tmp_path, monkeypatch
):
    old = shell_script(tmp_path / "nowhere/jags", GREETING.replace("4.3.2", "3.4.0"))
    with pytest.raises(jb.SamplerError, match=f"{old} is JAGS 3.4.0.*set the environment variable"):
        backend()
    usual, home = (shell_script(tmp_path / x / "bin/jags", GREETING) for x in ("usual", "home"))
    monkeypatch.setattr(terminal, "_UNIX_HOMES", [str(tmp_path / "usual")])
    assert terminal.find_terminal() == (usual, "4.3.2")
    monkeypatch.setenv("JAGS_HOME", str(tmp_path / "home"))
    assert terminal.find_terminal().path == home


@posix
@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("echo Python 3", 'does not start as JAGS does. It said "Python 3"'),
        (f"{shutil.which('sleep')} 1000; :", "It said nothing"),
        (GREETING.replace("4.3.2", "5.0.0"), "is JAGS 5.0.0, and pyjabba needs JAGS 4.3"),
        (GREETING.replace("bugs: ok", "bugs: file not found"), "cannot load its modules"),
    ],
)
def test_a_program_that_will_not_serve_is_refused(commands, message, tmp_path, monkeypatch):
    if "sleep" in commands:
        monkeypatch.setattr(terminal, "_SECONDS_TO_GREET", 0.2)
    monkeypatch.setenv("PYJABBA_JAGS", str(shell_script(tmp_path / "jags", commands)))
    with pytest.raises(jb.SamplerError, match=f"PYJABBA_JAGS is set to .*{message}"):
        backend()


@pytest.mark.parametrize("name", terminal.JAGS_SETTINGS)
def test_a_setting_that_leads_to_no_program_is_named(name, bare, tmp_path, monkeypatch):
    (tmp_path / "notes.txt").touch()
    places = {"gone": "no JAGS program there", ".": "no JAGS program", "notes.txt": "cannot be run"}
    for place, message in places.items():
        monkeypatch.setenv(name, str(tmp_path / place))
        with pytest.raises(jb.SamplerError, match=f"{name} is set to .*{message}"):
            backend()


@pytest.fixture
def on_windows(bare, monkeypatch):
    monkeypatch.setattr(terminal, "sys", types.SimpleNamespace(platform="win32"))


def test_windows_is_searched_for_the_newest_jags_4(on_windows, tmp_path, monkeypatch):
    monkeypatch.setattr(terminal, "_greeted", lambda path: path)
    names = ["user", "machine", "JAGS/JAGS-4.10.0", "JAGS/JAGS-4.3.0", "five"]
    programs = [tmp_path / name / "x64/bin/jags-terminal.exe" for name in names]
    for path in programs:
        path.parent.mkdir(parents=True)
        path.touch()
    user, machine, five = ({"InstallDir": str(tmp_path / x)} for x in ("user", "machine", "five"))
    keys = {
        ("machine", 32): {"JAGS-4.3.2": {}, "JAGS-4.3.1": machine, "JAGS-5.0.0": five},
        ("user", 64): {"JAGS-4.10.0": user},
    }
    monkeypatch.setattr(terminal, "importlib", registry(keys))
    monkeypatch.setenv("PROGRAMFILES", str(tmp_path))
    for path in programs[:-1]:
        assert terminal.find_terminal() == path
        path.unlink()
    with pytest.raises(jb.SamplerError, match="Neither"):
        terminal.find_terminal()
    monkeypatch.setenv("PYJABBA_JAGS", str(programs[-1].with_name("jags.bat")))
    assert terminal.find_terminal() == programs[-1]


@posix
def test_on_windows_jags_is_told_of_its_modules(on_windows, tmp_path, monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NO_WINDOW", 0, raising=False)
    check = f'test "$LTDL_LIBRARY_PATH" = "{tmp_path}/x64/modules" || exit'
    shell_script(tmp_path / "x64/bin/jags-terminal.exe", f"{check}; {GREETING}")
    monkeypatch.setenv("JAGS_HOME", str(tmp_path))
    assert backend().versions == {"JAGS program": "4.3.2"}


@pytest.mark.parametrize(
    ("platform", "advice"), [("win32", "installer"), ("darwin", "brew"), ("linux", "apt")]
)
def test_without_any_jags_the_advice_suits_the_platform(
    platform, advice, bare, example_input, monkeypatch
):
    monkeypatch.setattr(terminal, "sys", types.SimpleNamespace(platform=platform))
    with pytest.raises(jb.SamplerError, match=f'{advice}.*engine="nuts"') as caught:
        jb.fit_jabba(example_input, engine="jags")
    assert "pip" not in str(caught.value)


# The default engine.


def test_without_pyjags_each_model_keeps_its_default_and_nothing_warns(
    bare, example_input, recwarn
):
    data = {name: example_input.data[name][-15:] for name in ("catch", "cpue", "se")}
    inputs = {"jabba": example_input.rebuild(**data), "spict": spict()}
    for cores in (1, 2):
        fits = jb.fit_many(inputs, quickmcmc=True, cores=cores, verbose=False)
        assert [fit.run.engine for fit in fits.values()] == ["nuts", "delta"]
    assert not [x for x in recwarn if "jags" in str(x.message).lower()]
