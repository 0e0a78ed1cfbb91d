"""Imports point one way, the core names no feature, and plugins use what is public."""

import ast
import graphlib
import re
import tomllib
from collections import Counter

import pytest
from support import ROOT

LAYERS = [
    "_version _base", "_numerics _parallel", "_model", "_inference", "_plugins", "_language _software", "_data",
    "_bind _sources", "_formula", "_running", "_execution", "_registration _render", "_documents", "_simulate",
    "kit _api", "_lifecycle", "_editor", "_checks testing _cli", "__main__",
]  # fmt: skip
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}
BUILT_IN = ROOT / "plugins" / "causaldsl_builtin"
TREES = {
    ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for package in (ROOT / "causaldsl", BUILT_IN)
    for path in package.rglob("*.py")
}
CORE = [name for name in TREES if name.startswith("causaldsl.")]


def imports(tree):
    """The modules of ours that it imports anywhere, inside functions and for type checking too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("causaldsl"):
            inner = (f"{node.module}.{each.name}" for each in node.names)
            yield from (each if each in TREES else node.module for each in inner)
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names if each.name.startswith("causaldsl"))


IMPORTS = {name: set(imports(tree)) - {name} for name, tree in TREES.items()}


def test_the_core_imports_along_the_flow_and_knows_no_plugin():
    for name in CORE:
        for module in IMPORTS[name]:
            assert module in CORE and RANK[module.split(".")[1]] <= RANK[name.split(".")[1]], f"{name} imports {module}"


def test_there_are_no_circles():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) >= set(TREES)


def test_the_core_reads_no_feature_s_findings():
    from causaldsl_builtin.findings import FINDINGS

    for name in CORE:
        for node in ast.walk(TREES[name]):
            if isinstance(node, ast.Attribute) and re.fullmatch("result|each|other", ast.unparse(node.value)):
                assert node.attr not in FINDINGS, f"{name} reads {node.attr}"


def test_one_word_has_one_meaning():
    names = Counter(node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


def reached(module):
    """The modules that it imports, and those that they import in turn, as far as the core."""
    found, waiting = set(), [module]
    while waiting:
        if (each := waiting.pop()) not in found:
            found.add(each)
            waiting += IMPORTS[each] if each.startswith("causaldsl_builtin") else ()
    return found


PUBLIC_ONLY = r"causaldsl_builtin\.((learners|estimators|regression|tests)\.\w+|survival\.hazard_ratio|visits\.mmrm)"


@pytest.mark.parametrize("module", [name for name in TREES if re.fullmatch(PUBLIC_ONLY, name)])
def test_built_in_statistics_use_only_what_is_public(module):
    assert [each for each in reached(module) if each.startswith("causaldsl._")] == []


@pytest.mark.parametrize("folder", ["causaldsl-lightgbm", "causaldsl-trimmed"])
def test_other_packages_use_only_what_is_public(folder):
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "plugins" / folder).rglob("*.py"))
    used = {module for tree in trees for module in imports(tree)}
    assert "causaldsl" in used and not any("._" in module for module in used)


def test_every_package_ships():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "causaldsl").rglob("__init__.py")}
    built_in = (ROOT / "plugins" / "causaldsl_builtin").rglob("__init__.py")
    found |= {".".join(path.parent.relative_to(ROOT / "plugins").parts) for path in built_in}
    assert found <= set(listed)
