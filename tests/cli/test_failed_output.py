"""Commands and functions on a full disk, in a read-only folder, and when told to stop."""

import contextlib
import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from click.testing import CliRunner

import pyjabba as jb
from pyjabba.app import workflow
from pyjabba.app.cli.main import main
from pyjabba.base.errors import OutputError
from pyjabba.report.findings import Analysis

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")

ASSESSMENT = '[data]\ncatch = "catch.csv"\ncpue = "cpue.csv"\n'
ASSESSMENT += '[fit]\nengine = "nuts"\nni = 200\nnc = 2\ncores = 1\n'
LIFE = (
    "[life_history]\nLinf = 110\nk = 0.35\nt0 = -0.6\naW = 1.4e-5\nbW = 3.1\nmat = [80, 92]\n"
    "M = 0.37\nh = 0.65\namax = 14\nselectivity = [70, 84]\ncv = {M = 0.2}\nn = 50\n"
)


@pytest.fixture(autouse=True)
def stock(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Analysis, "figures", lambda *names: iter(()))  # for speed
    for name, table in jb.example_data().items():
        table.to_csv(f"{name}.csv", index=False)
    (tmp_path / "a.toml").write_text(ASSESSMENT)
    (tmp_path / "life.toml").write_text(LIFE)
    (tmp_path / "out").mkdir()
    (tmp_path / "out/notes.txt").write_text("mine")


def command(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def names_in(folder):
    return [path.name for path in Path(folder).iterdir()]


def marked(folder):
    """Make the earlier files differ from any that a rerun writes."""
    for path in folder.glob("[!.]*.*"):
        path.write_text(f"earlier {path.name}")
    return contents(folder)


@contextlib.contextmanager
def disk_with_room_for(count):
    """Writing fails after this many files."""
    room = iter(range(count))

    def fsync(descriptor):
        is_probe = sys._getframe(1).f_code.co_name == "require_writable"
        if not is_probe and next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        yield


@pytest.mark.parametrize(
    ("line", "room"),
    [
        ("run a.toml -o out --quiet", 3),
        ("example out", 3),
        ("prior life.toml -o out", 3),
        ("compare fit.nc other.nc -o out", 1),
        ("convert fit.nc out/fit.rds", 0),
    ],
)
def test_a_rerun_that_fills_the_disk_changes_nothing(tmp_path, example_fit, line, room):
    shutil.copy(example_fit.save("fit.nc"), "other.nc")
    assert command(line).exit_code == 0
    before = marked(tmp_path / "out")
    with disk_with_room_for(room):
        result = command(f"{line} --force")
    assert result.exit_code == 2
    assert (
        f"Error: Cannot write out{os.sep}" in result.output and "Free some space" in result.output
    )
    assert contents(tmp_path / "out") == before
    assert not list((tmp_path / "out").glob("*pyjabba-*-*"))


@pytest.mark.parametrize("write", [jb.write_report, jb.jabba_plots, jb.JabbaFit.save_csvs])
def test_a_function_that_fills_the_disk_changes_nothing(tmp_path, example_fit, write):
    with disk_with_room_for(2), pytest.raises(OutputError, match="No space left"):
        write(example_fit, "out")
    assert names_in("out") == ["notes.txt"]


def test_a_fit_that_cannot_be_saved_reaches_the_caller(example_input):
    short = {"engine": "nuts", "ni": 200, "cores": 1, "verbose": False, "output_dir": "out"}
    with disk_with_room_for(0):
        with pytest.raises(OutputError) as alone:
            jb.fit_jabba(example_input, save_jabba=True, **short)
        with pytest.raises(OutputError) as in_a_batch:
            jb.fit_many([example_input], **short)
    assert (alone.value.fit.draws["K"] == in_a_batch.value.fits[0].draws["K"]).all()


def test_an_interrupted_rerun_keeps_both_runs_and_resumes(tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    out, line = tmp_path / "out", "run a.toml -o out --quiet --force"
    assert command(line).exit_code == 0
    before = marked(out)
    (tmp_path / "a.toml").write_text(ASSESSMENT + '[scenarios.Fox]\nmodel_type = "Fox"\n')
    with monkeypatch.context() as patch:
        patch.setattr(workflow, "compose", interrupt)
        assert command(line).exit_code == 130
    assert contents(out) == before
    assert jb.load_fit(out / "refits/unfinished_fit.nc").draws["K"].shape[0] == 2
    (refit,) = out.glob("refits/scenarios/*.nc")
    written = refit.stat().st_mtime_ns
    assert command(line).exit_code == 0
    assert (refit.stat().st_mtime_ns, names_in(out / "refits")) == (written, ["scenarios"])
    assert contents(out)["notes.txt"] == before["notes.txt"]


@pytest.mark.parametrize("locked", ["out", str(Path("out/refits/scenarios"))])
def test_a_read_only_folder_is_found_before_sampling(tmp_path, monkeypatch, locked):
    def refusing(path, flags, *arguments, real=os.open, **options):
        if flags & os.O_RDWR and os.path.relpath(path).startswith(locked):  # root ignores chmod
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, flags, *arguments, **options)

    (tmp_path / "out/refits/scenarios").mkdir(parents=True)
    (tmp_path / "a.toml").write_text(ASSESSMENT + '[scenarios.Fox]\nmodel_type = "Fox"\n')
    monkeypatch.setattr(os, "open", refusing)
    monkeypatch.setattr(workflow, "fit_jabba", None)
    result = command("run a.toml -o out --force")
    assert result.exit_code == 2
    assert f"Error: Cannot write to {locked}: Permission denied. Check" in result.output


def test_a_fit_cut_short_by_the_disk_is_an_ordinary_error(example_fit):
    """HDF5 crashed at exit after a failed write, so this takes a process and a real refusal."""
    resource = pytest.importorskip("resource", reason="Windows cannot limit the size of a file")
    limit = example_fit.save("fit.nc").stat().st_size // 2
    done = subprocess.run(
        [sys.executable, "-m", "pyjabba", "convert", "fit.nc", "out/fit.nc"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr.count("\n"), names_in("out")) == (2, 1, ["notes.txt"])


BUSY_COMMAND = """
import pathlib, time
from pyjabba.results.workers import LocalPool
from pyjabba.app.cli.main import main
from pyjabba.base import staged
import pyjabba.app.example

def busy(folder, force):
    with staged(folder), LocalPool(1) as pool:
        pool.submit(lambda: (pathlib.Path("started").touch(), time.sleep(600))).result()

pyjabba.app.example.write_example = busy
main(["example", "out"])
"""


def ended(processes):
    """The pool's tidying processes end a moment after their parent, and may await collection."""
    left = psutil.wait_procs(processes, timeout=10)[1]
    return all(process.status() == psutil.STATUS_ZOMBIE for process in left)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM")
def test_no_process_outlives_a_command_that_is_told_to_stop(tmp_path):
    with psutil.Popen([sys.executable, "-c", BUSY_COMMAND], stderr=subprocess.PIPE) as process:
        while not (tmp_path / "started").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        children = process.children(recursive=True)
        process.terminate()
        assert process.wait() == 128 + signal.SIGTERM
        assert children and ended(children)
        assert process.stderr.read().split() == [b"Interrupted."]
    assert names_in("out") == ["notes.txt"]
