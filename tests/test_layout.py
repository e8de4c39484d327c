"""The stages of docs/architecture.md: each imports only those before it."""

import ast
import subprocess
import sys
from collections import Counter, defaultdict
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "src/foliations"
MODULES = [path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("*.py"))]
NAMED = [path for path in MODULES if not path.stem.startswith("__")]
STAGES = [
    *("support", "settings", "bases", "readers", "records", "systems", "modal", "model"),
    *("solver", "training", "analysis", "results", "report", "user_model"),
    *("pipeline", "api", "cli"),
]
CALLBACK = Path("analysis/callback.py")


def stage_of(path):
    return path.parts[0].removesuffix(".py")


@cache
def import_statements(path):
    nodes = ast.walk(ast.parse((PACKAGE / path).read_bytes()))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def imports_of(path):
    """Every dotted name that a module imports, inside functions too."""
    for node in import_statements(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_to_earlier_stages():
    wrong = [
        f"{path} imports {'.'.join(name)}"
        for path in MODULES
        if stage_of(path) not in ("__init__", "__main__")
        for name in imports_of(path)
        if name[0] == "foliations" and STAGES.index(name[1]) > STAGES.index(stage_of(path))
    ]
    assert wrong == []


def test_no_import_runs_in_a_circle():
    """Imports inside functions and for annotations count too."""
    names = {("foliations", *path.with_suffix("").parts): path for path in MODULES}
    names = {name[:-1] if name[-1] == "__init__" else name: path for name, path in names.items()}
    needs = {
        path: {names.get(tuple(name)) or names.get(tuple(name[:-1])) for name in imports_of(path)}
        for path in MODULES
    }
    assert len(list(TopologicalSorter(needs).static_order())) >= len(MODULES)


def test_no_class_name_stands_twice():
    homes = defaultdict(list)
    for path in MODULES:
        for node in ast.walk(ast.parse((PACKAGE / path).read_bytes())):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(str(path))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


@pytest.mark.parametrize(
    ("imported", "importers"),
    [
        ("lightning", {"training"}),
        ("hydra", {"settings", "cli"}),
        ("omegaconf", {"settings", "cli"}),
        ("foliations.solver", {"solver", "training", "pipeline"}),
        ("foliations.training", {"training", "pipeline"}),
    ],
)
def test_only_some_stages_know_the_frameworks_and_the_solver(imported, importers):
    prefix = imported.split(".")
    wrong = {
        str(path)
        for path in MODULES
        if path != CALLBACK and stage_of(path) not in importers
        if any(name[: len(prefix)] == prefix for name in imports_of(path))
    }
    assert wrong == set()


def test_the_solver_and_the_results_load_no_lightning():
    paths = [path for path in NAMED if stage_of(path) in ("solver", "results", "user_model")]
    names = ", ".join(".".join(["foliations", *path.with_suffix("").parts]) for path in paths)
    code = f"import sys, {names}; sys.exit('lightning' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_folders_are_small_and_a_name_finds_one_file():
    sizes = Counter(path.parent for path in NAMED)
    assert sizes[Path()] <= 4
    assert {folder: size for folder, size in sizes.items() if size > 14} == {}
    assert [name for name, count in Counter(p.name for p in NAMED).items() if count > 1] == []
