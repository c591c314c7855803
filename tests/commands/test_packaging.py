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

CHECKOUT = Path(__file__).resolve().parents[2]
SHIPPED = ("crashtest", "native", "targets", "scenarios/seeds")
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
        shutil.copytree(CHECKOUT / name, folder / name)
    for name in ("pyproject.toml", "README.md", ".gitignore", "conftest.py"):
        shutil.copy(CHECKOUT / name, folder)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    call("git", "init", "--quiet", cwd=folder)
    call("git", "add", ".", cwd=folder)
    call("git", *identity, "commit", "--quiet", "--no-gpg-sign", "-m", "All", cwd=folder)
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
    """One place for both installations: the compiled worker is cached by its sources' paths."""
    return tmp_path_factory.mktemp("installed") / "venv"


@pytest.fixture
def installed(request, environment, source, wheel):
    shutil.rmtree(environment, ignore_errors=True)
    return install({"wheel": wheel, "git": f"git+{source.as_uri()}"}[request.param], environment)


def test_the_wheel_has_one_package_with_the_c_sources_inside(wheel, source):
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    tracked = call("git", "ls-files", *SHIPPED, cwd=source).splitlines()
    assert names == {"crashtest/" + name.removeprefix("crashtest/") for name in tracked}
    assert {"crashtest/native/include/crashtest.h", "crashtest/targets/gc/target.toml"} <= names
    assert not {Path(Path(name).parts[1]).stem for name in names} & NAMES_OF_THE_OTHER_CRASHTEST


@pytest.mark.parametrize("installed", ["wheel", "git"], indirect=True)
def test_it_runs_in_another_directory_whatever_init_holds(installed, environment, tmp_path):
    (installed / "__init__.py").write_text("")
    python, command = environment / "bin/python", (environment / "bin/crashtest",)
    where = "from crashtest.base.directories import NATIVE; print(NATIVE)"
    assert call(python, "-c", where, cwd=tmp_path) == f"{installed / 'native'}\n"

    arguments = ("run", "pointerish", "--fault", "kill", "--property", "recovers", *TINY, "--json")
    (found,) = violations_of(crashtest(*arguments, cwd=tmp_path, command=command))
    again = crashtest("replay", found["seed"], "--json", cwd=tmp_path, command=command)
    assert results_of(again, 1)[0]["violations"] == [found]
    assert not list(tmp_path.iterdir())

    test = 'def test_it(crash):\n    crash.check("pointerish", workloads=2, steps=8, jobs=1)\n'
    (tmp_path / "test_mine.py").write_text(test)
    printed = call(python, "-m", "pytest", "-m", "crash", cwd=tmp_path)
    assert "crash states checked in 1 run" in printed and "1 passed" in printed
