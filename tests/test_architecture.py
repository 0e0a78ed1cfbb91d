"""Imports point one way."""

import ast
import tomllib
from collections import Counter

import pytest
from support import ROOT

LAYERS = [
    "_version _base", "_plugins _numerics _parallel _model", "_language _software", "_data", "_bind", "_formula _inference _sources",
    "_execution", "_registration _render", "_documents", "_simulate", "kit _api", "_editor", "_checks testing _cli", "__init__ __main__",
]  # fmt: skip
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}


def imports(node):
    """The modules that are imported when the code runs."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom):
        yield node.module
    elif isinstance(node, ast.Import):
        yield from (each.name for each in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def own_imports(path):
    return [each for each in imports(ast.parse(path.read_text(encoding="utf-8"))) if each.startswith("causaldsl")]


def test_the_package_imports_along_the_flow_and_knows_no_plugin():
    for path in (ROOT / "causaldsl").rglob("*.py"):
        rank = RANK[path.relative_to(ROOT).parts[1].removesuffix(".py")]
        for module in own_imports(path):
            package, _, rest = module.partition(".")
            assert package == "causaldsl" and RANK.get(rest.partition(".")[0], 0) <= rank, (
                f"{path.name} imports {module}"
            )


def test_one_word_has_one_meaning():
    paths = [*(ROOT / "causaldsl").rglob("*.py"), *(ROOT / "plugins" / "causaldsl_builtin").rglob("*.py")]
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in paths)
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


@pytest.mark.parametrize(
    "folder", ["causaldsl_builtin/learners", "causaldsl_builtin/estimators", "causaldsl-lightgbm", "causaldsl-trimmed"]
)
def test_plugins_use_only_what_is_public(folder):
    used = {module for path in (ROOT / "plugins" / folder).rglob("*.py") for module in own_imports(path)}
    assert "causaldsl" in used and not any("._" in module for module in used)


def test_every_package_ships():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "causaldsl").rglob("__init__.py")}
    built_in = (ROOT / "plugins" / "causaldsl_builtin").rglob("__init__.py")
    found |= {".".join(path.parent.relative_to(ROOT / "plugins").parts) for path in built_in}
    assert found <= set(listed)
