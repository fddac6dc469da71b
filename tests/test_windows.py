"""What goes wrong on Windows. There the faults are real, and elsewhere they are imitated."""

import contextlib
import errno
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import pyjabba as jb
from pyjabba.app import workflow
from pyjabba.app.cli.main import main
from pyjabba.base import OutputError, files, names, staged, write_csv, write_text
from pyjabba.report.findings import Analysis
from pyjabba.results import LocalPool
from r_compat.errors import RUnavailableError
from r_compat.host import install
from r_compat.session.requirements import require_r

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")

WINDOWS = sys.platform == "win32"
QUICK = {"engine": "nuts", "ni": 200, "nc": 2, "cores": 1, "verbose": False}
ASSESSMENT = 'data = {catch = "catch.csv", cpue = "cpue.csv"}\n'
ASSESSMENT += 'fit = {engine = "nuts", ni = 200, nc = 2, cores = 1}\n'
RUN = "run a.toml -o out --quiet --force"


@pytest.fixture(autouse=True)
def stock(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Analysis, "figures", lambda *names: iter(()))  # for speed
    for name, table in jb.example_data().items():
        table.to_csv(f"{name}.csv", index=False)
    Path("a.toml").write_text(ASSESSMENT)


def command(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


# Names that differ only in case.


@pytest.fixture
def blind_to_case(monkeypatch):
    def lexists(path):
        path = Path(path)
        return path.name.lower() in (x.name.lower() for x in path.parent.glob("*"))

    if not Path("A.TOML").exists():
        monkeypatch.setattr(os.path, "lexists", lambda x: Path(x).exists() or lexists(x))


def test_scenarios_that_differ_in_case_keep_their_own_results():
    Path("a.toml").write_text(
        f"{ASSESSMENT}scenarios.LowR.r_prior = [0.1, 0.1]\nscenarios.lowr.r_prior = [0.5, 0.1]\n"
        "pool.weights = {LowR = 1, lowr = 3}\n"
    )
    with pytest.warns(jb.JabbaWarning, match="'lowr' differs .* only in case.* fit_lowr-2.nc"):
        jb.run_assessment("a.toml", "out", verbose=False)
    written = [name.lower() for name in contents("out")]
    assert len(written) == len(set(written))
    assert set(pd.read_csv("out/Files.csv")["file"]) - set(contents("out")) == {"refits/"}
    saved = [jb.load_fit(f"out/fit_{name}.nc") for name in ("LowR", "lowr-2")]
    assert [fit.scenario for fit in saved] == ["LowR", "lowr"]
    assert saved[0].draws["r"].max() < saved[1].draws["r"].min()
    members = pd.read_csv("out/Ensemble_members.csv", index_col=0)
    assert members["weight"].to_dict() == {"LowR": 0.25, "lowr": 0.75}


def test_each_scenario_is_repeated_from_its_own_tables(example_input):
    catch = jb.example_data()["catch"]
    tables = {"LowR": catch, "lowr": catch * [1, 2]}
    jb.write_report(
        [example_input.rebuild(catch=x, scenario=name).fit(**QUICK) for name, x in tables.items()],
        "out",
    )
    repeats = [tomllib.loads(path.read_text()) for path in Path("out").glob("Repeat_*")]
    assert len(repeats) == 2
    for repeat in repeats:
        read = pd.read_csv(Path("out", repeat["data"]["catch"]))
        assert (read.to_numpy() == tables[repeat["build"]["scenario"]].to_numpy()).all()


def test_files_saved_one_by_one_keep_apart(example_input, blind_to_case):
    def save(scenario):
        fit = example_input.rebuild(scenario=scenario).fit(**QUICK, **saving)
        jb.jbplot_summary([fit], type="B", save_summary=True, as_png=True, output_dir="out", res=20)
        return contents("out")

    saving = {"save_jabba": True, "save_csvs": True, "output_dir": "out"}
    Path("out").mkdir()
    first = save("LowR")
    with pytest.warns(jb.JabbaWarning, match="cannot tell example_lowr_jabba.nc from example_LowR"):
        both = save("lowr")
    assert "example_LowR_jabba.nc" in first and first.items() < both.items()
    assert len({name.lower() for name in both}) == 2 * len(first) == 14
    assert save("lowr").keys() == save("LowR").keys() == both.keys()


def test_indices_that_differ_in_case_have_a_figure_each(blind_to_case):
    tables = {
        name: table.rename(columns={"Longline": "LL", "Survey": "ll"})
        for name, table in jb.example_data().items()
    }
    fit = jb.build_jabba(**tables, verbose=False).fit(**QUICK)
    jb.jbplot_cpuefits(fit, single_plots=True, as_png=True, output_dir="out", res=20)
    assert len({name.lower() for name in contents("out")}) == 2


def test_a_disk_that_tells_case_apart_keeps_both_names():
    if Path("A.TOML").exists():
        pytest.skip("this disk ignores case")
    assert names.own_name("A.toml", ".") == "A.toml"


# Names and paths that Windows refuses.


@pytest.mark.parametrize("path", ["a?/b", "a/b:c", "nul", "a/Aux.1/b", "a./b", "a /b", "COM1 .nc"])
def test_a_name_that_windows_refuses_is_named(path, monkeypatch):
    monkeypatch.setattr(names, "ON_WINDOWS", True)
    for write in (files.prepare, lambda path: write_text("", path)):
        with pytest.raises(OutputError, match="Windows does not allow the name"):
            write(path)
    for fine in (r"C:\a.b\..\auxiliary", r"\\server\share\con_1.nc", ".", "C:fit_nul.nc"):
        names.require_legal(fine)


def test_a_name_of_a_device_can_be_a_stocks(example_input, monkeypatch):
    jbinput = example_input.rebuild(assessment="Aux. 1")
    jbinput.fit(**QUICK, save_jabba=True)
    assert jb.load_fit(f"{'_' * WINDOWS}Aux. 1_base_jabba.nc").assessment == "Aux. 1"
    batch = jb.fit_many({"con.1": jbinput}, output_dir="out", **QUICK)
    assert batch["con.1"].assessment == "Aux. 1"
    monkeypatch.setattr(names, "ON_WINDOWS", True)
    assert [names.not_a_device(x) for x in ("con.1.nc", "con_1.nc")] == ["_con.1.nc", "con_1.nc"]


@pytest.mark.parametrize(
    ("start", "long"), [("C:\\", "\\\\?\\C:\\"), ("\\\\host\\share\\", "\\\\?\\UNC\\host\\share\\")]
)
def test_only_a_long_path_takes_the_form_that_has_no_limit(start, long, monkeypatch):
    monkeypatch.setattr(names, "ON_WINDOWS", True)
    assert str(names.reachable(f"{start}a")) == f"{start}a"
    assert str(names.reachable(f"{start}b\\../a", room=250)) == f"{long}a"
    assert names.readable(f"{long}a") == f"{start}a"


def test_a_run_in_a_deep_folder_can_be_repeated_and_read():
    folder = Path(*["a folder with a long name" * 3] * 4)
    Path("a.toml").write_text(f'{ASSESSMENT}scenarios.Fox.model_type = "Fox"')
    for force in (False, True):
        jb.run_assessment("a.toml", folder, force=force, verbose=False)
    assert jb.load_fit(folder / "fit_Fox.nc").scenario == "Fox"


# A folder that may not be written to.


@pytest.fixture
def denied(monkeypatch):
    """The folder "denied" refuses new files, while os.access still calls it writable."""
    tries, os_open = [], os.open  # on Linux, opening a folder makes a nameless file in it

    def refusing(real):
        def call(path, *arguments, **options):
            if "denied" in (Path(path) if real is os_open else Path(path).parent).parts:
                tries.append(path)
                assert len(tries) < 20, "It goes on trying."
                raise PermissionError(errno.EACCES, "Permission denied")
            return real(path, *arguments, **options)

        return call

    Path("denied").mkdir()
    for name in ("open", "mkdir"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    return Path("denied").absolute()


def test_a_denied_folder_is_reported_at_once(denied):
    assert "Cannot write to denied: Permission denied" in command("run a.toml -o denied").output
    with pytest.raises(RUnavailableError, match="cannot be written to"):
        install.install_package(version=jb.__version__, library=denied)


def test_r_falls_back_on_the_personal_library(denied, monkeypatch):
    monkeypatch.setattr(install, "_run_r", lambda *arguments: f"{denied}\r\nmine\r\n")
    assert install._default_library() == Path("mine")


# A file that another program has open.


@contextlib.contextmanager
def open_in_excel(path):
    path = Path(path).absolute()

    def refusing(real):
        def call(*paths, **options):
            if path in (Path(x).absolute() for x in paths):
                error = PermissionError(errno.EACCES, "Permission denied")
                error.winerror = 32
                raise error
            return real(*paths, **options)

        return call

    with path.open("rb"), pytest.MonkeyPatch.context() as patch:
        for name in () if WINDOWS else ("rename", "replace", "unlink"):
            patch.setattr(os, name, refusing(getattr(os, name)))
        yield


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("run a.toml", "fit.nc"),
        ("run a.toml", "Results_x.csv"),
        ("run a.toml --format docx", "report.docx"),
        ("mse absent.toml", "Results_x.csv"),
        ("mse absent.toml", "test.nc"),
        ("advise absent.toml", "Results_x.csv"),
        ("simulate absent.toml", "summary.csv"),
        ("simulate absent.toml", "Simulation_truth.png"),
        ("compare a.toml --with-r", "comparison.csv"),
        ("example out", "catch.csv"),
    ],
)
def test_an_open_file_stops_a_command_before_the_work(line, name, monkeypatch):
    monkeypatch.setattr(workflow, "fit_jabba", None)
    write_text("file,content\nResults_x.csv,A table\n", "out/Files.csv")
    line += " -o out" * ("example" not in line)
    with open_in_excel(write_text("earlier", f"out/{name}")):
        result = command(f"{line} --force")
    assert f"Cannot write {Path('out', name)}: another program has it open" in result.output
    assert (result.exit_code, Path("out", name).read_text()) == (2, "earlier")


def test_an_open_file_stops_a_fit_before_sampling(example_input, monkeypatch):
    monkeypatch.setattr("pyjabba.results.fitting._sample", None)
    refusal = pytest.raises(OutputError, match="another program has it open")
    with open_in_excel(write_text("", "Results_example_base.csv")), refusal:
        example_input.fit(**QUICK, save_csvs=True)


def test_a_file_opened_during_a_run_loses_neither_run(monkeypatch):
    with open_in_excel(write_text("mine", "out/mine.csv")):  # which is no obstacle
        assert command(RUN).exit_code == 0
    before, compose = contents("out"), workflow.compose
    Path("a.toml").write_text(f'{ASSESSMENT}build.scenario = "second"')
    with contextlib.ExitStack() as excel:

        def open_and_compose(*arguments):
            excel.enter_context(open_in_excel(next(Path("out").glob("Results_*"))))
            compose(*arguments)

        monkeypatch.setattr(workflow, "compose", open_and_compose)
        result = command(RUN)
    (kept,) = Path("out").glob("*/")
    assert result.exit_code == 2 and f"The new results are kept in {kept}." in result.output
    assert contents("out") == before and len(contents(kept)) == len(before) - 1
    assert jb.load_fit(kept / "fit.nc").scenario == "second"


def test_a_file_opened_during_the_swap_loses_neither_set(monkeypatch):
    monkeypatch.setattr(files, "_require_replaceable", lambda path: None)
    paths = [write_text("old", f"out/{name}") for name in "abc"]
    with open_in_excel(paths[1]), pytest.raises(OutputError, match="kept in"), staged("out") as new:
        for name in "abc":
            write_text("new", new / name)
    assert contents("out") == dict.fromkeys("abc", b"old")
    assert contents(next(Path("out").glob("new-*"))) == dict.fromkeys("abc", b"new")


def test_a_single_file_is_kept_beside_one_that_is_open(example_fit):
    with open_in_excel(write_text("old", "fit.nc")), pytest.raises(OutputError) as refusal:
        example_fit.save("fit.nc")
    (kept,) = Path().glob("fit-new-*.nc")
    assert str(kept) in str(refusal.value) and jb.load_fit(kept).run == example_fit.run
    assert Path("fit.nc").read_text() == "old"


def test_a_file_that_is_held_for_a_moment_is_waited_for(monkeypatch):
    monkeypatch.setattr(files, "_PAUSES", (0,))
    with contextlib.ExitStack() as scanner:
        scanner.enter_context(open_in_excel(write_text("old", "a.csv")))
        monkeypatch.setattr(files.time, "sleep", lambda seconds: scanner.close())
        assert write_text("new", "a.csv").read_text() == "new"


def test_an_idle_worker_does_not_hold_the_callers_folder(tmp_path, monkeypatch):
    (tmp_path / "first").mkdir()
    monkeypatch.chdir("first")
    with LocalPool(1) as pool:
        assert pool.submit(Path.cwd).result() == Path.cwd()
    monkeypatch.chdir(tmp_path)
    Path("first").rmdir()


# Text.

TABLE = pd.DataFrame({"Año": [2000, 2001], "延縄": [1.5, 2.5]})


def test_only_a_csv_beyond_ascii_has_excels_mark():
    assert write_csv(TABLE, "t.csv", index=False).read_bytes().startswith(b"\xef\xbb\xbfA\xc3\xb1o")
    assert list(jb.read_table("t.csv").columns[1:]) == ["延縄"]
    plain = write_csv(TABLE.set_axis(["a", "b"], axis=1), "t.csv", index=False).read_bytes()
    assert plain == os.linesep.join(["a,b", "2000,1.5", "2001,2.5", ""]).encode()


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_reads_a_marked_csv():
    write_csv(TABLE, "t.csv", index=False)
    write_text('cat(identical(names(read.csv("t.csv")), c("A\\u00f1o", "\\u5ef6\\u7e04")))', "t.R")
    utf8 = os.environ | {"LC_ALL": "en_US.UTF-8" if sys.platform == "darwin" else "C.UTF-8"}
    assert subprocess.check_output(["Rscript", "t.R"], env=utf8) == b"TRUE"


STRICT_COMMAND = """
import sys, warnings
warnings.filterwarnings("error", category=EncodingWarning, module="pyjabba|r_compat|jags_models")
sys.modules["python_calamine"] = None
from pyjabba.app import main
main(["run", "a.toml", "-o", "año 鮪", "--format", "docx"])
"""


def test_a_whole_run_needs_no_code_page_and_no_calamine():
    Path("a.toml").write_text(f'{ASSESSMENT}build = {{assessment = "鮪", scenario = "Щ"}}', "utf-8")
    line = [sys.executable, "-X", "warn_default_encoding", "-c", STRICT_COMMAND]
    done = subprocess.run(line, env=os.environ | {"PYTHONIOENCODING": "cp437"}, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert rb"\u9baa" in done.stdout and "鮪" in Path("año 鮪/report.html").read_text("utf-8")


def test_a_workbook_that_needs_calamine_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    Path("a.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1"))
    with pytest.raises(jb.InputError, match=r"cannot be loaded here.*CSV or xlsx"):
        jb.read_table("a.xls")


def test_a_folder_in_place_of_a_table_is_called_a_folder():
    with pytest.raises(jb.InputError, match="Is a directory"):
        jb.read_table(Path.cwd())


def test_a_backslash_that_toml_takes_for_an_escape_is_explained():
    Path("a.toml").write_text(r'data.catch = "data\total.csv"')
    assert "write / in place of \\" in command(RUN).output


def test_the_shell_takes_a_printed_command_as_it_was_meant():
    folder = Path("Ann's stock & more (1)")
    advice = CliRunner().invoke(main, ["example", str(folder)]).output.splitlines()[-1]
    Path("show.py").write_text("import sys; print(*sys.argv[1:], sep='\\n')")
    line = advice.replace("pyjabba", f"{names.quoted(sys.executable)} show.py").strip()
    heard = subprocess.check_output(line, shell=True, text=True).splitlines()
    assert heard == [
        "run",
        str(folder / "assessment.toml"),
        "-o",
        str(folder / "results"),
    ]


@pytest.mark.skipif(not WINDOWS, reason="only Windows has a registry")
def test_r_is_found_where_its_installer_says(tmp_path, monkeypatch):
    program = write_text("", tmp_path / "R 4/bin/R.exe")
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr("winreg.OpenKey", lambda root, name: contextlib.nullcontext(name))
    entries = {(r"Software\R-core\R", "InstallPath"): (str(tmp_path / "R 4"), 1)}
    monkeypatch.setattr("winreg.QueryValueEx", lambda *place: entries[place])
    assert Path(require_r()) == program
