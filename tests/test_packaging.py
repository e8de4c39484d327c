import ast
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def run(*words, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(words, cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_every_dependency_is_pinned_within_its_range():
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for group in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()):
        for requirement in map(Requirement, group):
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_every_import_is_a_declared_dependency():
    lines = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["formats"]
    declared = {canonicalize_name(Requirement(line).name) for line in lines}
    imported = set()
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    providers = packages_distributions()
    for module in imported - sys.stdlib_module_names - {"foliations"}:
        assert declared & set(map(canonicalize_name, providers[module])), module


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.exhaustive)])
def test_an_installed_copy_runs_from_any_folder(tmp_path, source):
    project, home, work = tmp_path / "project", tmp_path / "environment", tmp_path / "work"
    for name in ("src", "configs"):
        shutil.copytree(ROOT / name, project / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "LICENSE", "README.md"):
        if (ROOT / name).exists():
            shutil.copy(ROOT / name, project)
    if source == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", cwd=project)
        (target,) = project.glob("dist/*.whl")
    else:
        run("git", "init", cwd=project)
        run("git", "add", ".", cwd=project)
        author = ("-c", "user.name=test", "-c", "user.email=test@localhost")
        run("git", *author, "commit", "--no-gpg-sign", "--message=Test", cwd=project)
        target = f"git+{project.as_uri()}"

    # The new environment borrows the dependencies, to need no download. It does not see the
    # checkout, since Python reads no .pth file in a folder that is added this way.
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    flags = ("--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed")
    run(home / "bin/python", "-m", "pip", "install", *flags, target, cwd=tmp_path)
    shutil.rmtree(project)
    assert (packages / "foliations/py.typed").exists()

    work.mkdir()
    where = run(home / "bin/python", "-c", "import foliations as f; print(f.__file__)", cwd=work)
    assert Path(where.strip()).is_relative_to(packages)
    run(home / "bin/foliations", "system=shaw_pierre", cwd=work)
    (result,) = work.glob("outputs/*")
    assert {"backbone.csv", "metrics.json", "report.html"} <= set(os.listdir(result))
