"""The folders are the layers, and imports point down."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import scexshrink

PACKAGE = Path(scexshrink.__file__).parent
LAYERS = [
    {"__init__", "__main__", "_cli"},
    {"_report"},
    {"pp", "tl", "pl", "get", "datasets", "_io"},
    {"_adata"},
    {"estimators", "simplex"},
    {"_methods"},
    {"_engine"},
    {"_utils"},
]
PUBLIC = {"pp", "tl", "pl", "get"}
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imports():
    """Yield each module's path in the package, with each dotted name that it imports."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((parts, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name(
                    "." * node.level + (node.module or ""),
                    ".".join(["scexshrink", *parts[:-1]]),
                )
                for alias in node.names:
                    yield parts, [*source.split("."), alias.name]


def test_every_name_at_the_top_has_a_layer():
    names = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in names} == set(DEPTH)


def test_imports_point_down():
    inner = [(own, name) for own, name in imports() if name[0] == "scexshrink"]
    inner = [(own, name) for own, name in inner if name[1] != "__version__"]
    assert len(inner) > 100
    assert [(o, n) for o, n in inner if DEPTH.get(n[1], 0) < DEPTH[o[0]]] == []


def test_the_methods_know_no_anndata():
    below = [name[0] for own, name in imports() if DEPTH[own[0]] > DEPTH["_adata"]]
    assert "numpy" in below
    assert not {"anndata", "scanpy"} & set(below)


def between_modules():
    """Yield the paths of each module and of one that it imports."""
    for own, (package, *name) in imports():
        path = PACKAGE.joinpath(*name)
        if package == "scexshrink" and name != ["__version__"]:
            is_module = path.is_dir() or path.with_suffix(".py").exists()
            module = name if is_module else name[:-1]
            is_folder = PACKAGE.joinpath(*module).is_dir()
            yield own, (*module, "__init__") if is_folder else tuple(module)


def test_no_public_folder_borrows_from_another():
    pairs = {(own[0], other[0]) for own, other in between_modules()}
    assert ("tl", "_adata") in pairs
    assert {(a, b) for a, b in pairs if a != b and {a, b} <= PUBLIC} == set()


def circle_among(pairs):
    sorter = TopologicalSorter()
    for own, other in pairs:
        if own != other:
            sorter.add(own, other)
    try:
        sorter.prepare()
    except CycleError as error:
        return error.args[1]
    return None


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_no_folders_import_each_other(depth):
    """A folder stands for all below it at the given depth, and above that for its files."""
    pairs = {(a[:-1][:depth], b[:-1][:depth]) for a, b in between_modules()}
    pairs = {
        pair for pair in pairs if all(pair)
    }  # the top only gathers the public names
    assert len(pairs) > 20
    assert circle_among(pairs) is None
    assert circle_among({*pairs, (("_utils",), ("tl",))}) is not None
