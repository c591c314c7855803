"""The installed product: from a wheel and from a git URL, away from this checkout."""

import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest
from support.command import TINY, crashtest, results_of, violations_of

from crashtest.building.engine_recipes import RUNTIME, TRACER, WORKER

CHECKOUT = Path(__file__).resolve().parents[2]
SHIPPED = ("crashtest", "native", "targets", "scenarios/seeds", "scenarios/deep")
PLUGIN = "pytest_crashtest.py"
BUILD_HOOK = ".ci/build_hook.py"
IDENTITY = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
COMMIT = (*IDENTITY, "commit", "--quiet", "--no-gpg-sign", "-m", "All")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir")
NAMES_OF_THE_OTHER_CRASHTEST = {
    "frame",
    "frame_collection",
    "inspector",
    "contracts",
    "solution_providers",
}


def call(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(requirement, folder):
    """A virtual environment that borrows our dependencies, but not our link to the checkout."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    borrowed = folder / "borrowed"
    borrowed.mkdir()
    for path in Path(pytest.__file__).parent.parent.iterdir():
        if "crashtest" not in path.name:
            (borrowed / path.name).symlink_to(path)
    (packages / "borrowed.pth").write_text(f"{borrowed}\n")
    call(folder / "bin/python", "-m", "pip", "install", *OFFLINE, requirement, cwd=folder)
    return packages / "crashtest"


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository with the files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("source")
    for name in SHIPPED:
        shutil.copytree(CHECKOUT / name, folder / name, ignore=shutil.ignore_patterns("built"))
    (folder / ".ci").mkdir()
    for name in ("pyproject.toml", "README.md", ".gitignore", "conftest.py", PLUGIN, BUILD_HOOK):
        shutil.copy(CHECKOUT / name, folder / name)
    call("git", "init", "--quiet", cwd=folder)
    call("git", "add", ".", cwd=folder)
    call("git", *COMMIT, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built by way of the source distribution, which must therefore be complete too."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source, cwd=folder)
    (path,) = folder.glob("pytest_crashtest-*.whl")
    return path


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """One place for both installations: a built target is cached by its sources' paths."""
    return tmp_path_factory.mktemp("installed") / "venv"


@pytest.fixture
def installed(request, environment, source, wheel):
    shutil.rmtree(environment, ignore_errors=True)
    if request.param == "git":  # it finds the wheel's engine there, which saves building it again
        source = shutil.copytree(source, environment.with_name("with-engine"))
        with zipfile.ZipFile(wheel) as archive:
            for name in (name for name in archive.namelist() if "/native/built/" in name):
                path = source / name.removeprefix("crashtest/")
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(archive.read(name))
                path.chmod(0o755)
        call("git", "add", "--force", "native/built", cwd=source)
        call("git", *COMMIT, cwd=source)
    return install({"wheel": wheel, "git": f"git+{source.as_uri()}"}[request.param], environment)


def test_the_wheel_has_one_package_with_the_c_sources_inside(wheel, source):
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    tracked = call("git", "ls-files", *SHIPPED, cwd=source).splitlines()
    tracked.remove("crashtest/__init__.py")
    names.remove(PLUGIN)
    built = {name for name in names if name.startswith("crashtest/native/built/")}
    assert {Path(name).name for name in built} == {WORKER, RUNTIME, TRACER}
    assert names - built == {"crashtest/" + name.removeprefix("crashtest/") for name in tracked}
    assert {"crashtest/native/include/crashtest.h", "crashtest/targets/gc/target.toml"} <= names
    assert not {Path(Path(name).parts[1]).stem for name in names} & NAMES_OF_THE_OTHER_CRASHTEST


@pytest.mark.parametrize("installed", ["wheel", "git"], indirect=True)
def test_it_runs_in_another_directory(installed, environment, tmp_path):
    python, command = environment / "bin/python", (environment / "bin/crashtest",)
    where = "from crashtest.base.directories import NATIVE; print(NATIVE)"
    assert call(python, "-c", where, cwd=tmp_path) == f"{installed / 'native'}\n"
    where = "from crashtest.building.engine import build_worker; print(build_worker())"
    assert call(python, "-c", where, cwd=tmp_path).startswith(str(installed / "native/built"))

    arguments = ("run", "pointerish", "--fault", "kill", "--property", "recovers", *TINY, "--json")
    (found,) = violations_of(crashtest(*arguments, "--failures=1", cwd=tmp_path, command=command))
    again = crashtest("replay", found["seed"], "--json", cwd=tmp_path, command=command)
    assert results_of(again, 1)[0]["violations"] == [found]
    assert not list(tmp_path.iterdir())

    test = 'def test_it(crash):\n    crash.check("pointerish", workloads=2, steps=8, jobs=1)\n'
    test += '    crash.exec(["touch", "{dir}/file"], check="true", fault="disk")\n'
    (tmp_path / "test_mine.py").write_text(test)
    printed = call(python, "-m", "pytest", "-W", "error", "-m", "crash", cwd=tmp_path)
    assert "crash states checked in 2 runs" in printed and "1 passed" in printed


OTHER_PROJECT = """
import importlib

def test_no_module_is_rewritten():
    for name in {names}:
        assert type(importlib.import_module(name).__loader__).__name__ == "SourceFileLoader"
"""


@pytest.mark.parametrize("installed", ["wheel"], indirect=True)
def test_another_project_gets_no_warning_and_keeps_its_modules(installed, environment, tmp_path):
    names = {path.stem for path in installed.iterdir() if not path.name.startswith("_")}
    assert {"cli", "config", "base", "plugin"} <= names
    names.add("crashtest")
    for name in names:
        (tmp_path / f"{name}.py").touch()
    (tmp_path / "test_it.py").write_text(OTHER_PROJECT.format(names=names))
    command = (environment / "bin/python", "-W", "error", "-m", "pytest", "-W", "error")
    printed = call(*command, cwd=tmp_path)
    assert "crashtest-" in printed and "1 passed in" in printed


def write_the_other_crashtest(folder):
    """A wheel with the name and the layout of the unrelated package. Gives it, and its code."""
    code = {
        "crashtest/__init__.py": '__version__ = "0.4.1"\n',
        "crashtest/inspector.py": "from crashtest import __version__\n",
        "crashtest/contracts/__init__.py": "",
    }
    about = "crashtest-0.4.1.dist-info"
    files = {
        **code,
        f"{about}/METADATA": "Metadata-Version: 2.1\nName: crashtest\nVersion: 0.4.1\n",
        f"{about}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    files[f"{about}/RECORD"] = "".join(f"{name},,\n" for name in [*files, f"{about}/RECORD"])
    path = folder / "crashtest-0.4.1-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path, code


def test_it_comes_and_goes_beside_the_other_crashtest(wheel, tmp_path):
    other, code = write_the_other_crashtest(tmp_path)
    packages = install(other, tmp_path / "venv").parent
    python = tmp_path / "venv/bin/python"

    def pip(*arguments):
        call(python, "-m", "pip", *arguments, cwd=tmp_path)

    def assert_theirs_works():
        assert {name: (packages / name).read_text() for name in code} == code
        call(python, "-c", "import crashtest.inspector", cwd=tmp_path)

    def assert_ours_works():
        assert "undolog" in call(tmp_path / "venv/bin/crashtest", "list", cwd=tmp_path)
        assert "--crash-seed" in call(python, "-m", "pytest", "--help", cwd=tmp_path)

    pip("install", *OFFLINE, wheel)
    assert_theirs_works()
    assert_ours_works()
    pip("uninstall", "--yes", "crashtest")
    assert_ours_works()
    pip("install", *OFFLINE, other)
    assert_theirs_works()
    assert_ours_works()
    pip("uninstall", "--yes", "pytest-crashtest")
    assert_theirs_works()
