"""The folders are the layers, and imports point down."""

import ast
from collections import defaultdict
from importlib.util import resolve_name
from pathlib import Path

import scexshrink

PACKAGE = Path(scexshrink.__file__).parent
LAYERS = [
    {"__init__", "__main__", "_cli"},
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
    assert len(inner) > 100
    assert [(o, n) for o, n in inner if DEPTH.get(n[1], 0) < DEPTH[o[0]]] == []


def test_the_methods_know_no_anndata():
    below = [name[0] for own, name in imports() if DEPTH[own[0]] > DEPTH["_adata"]]
    assert "numpy" in below
    assert not {"anndata", "scanpy"} & set(below)


def public_imports():
    """Return the modules of ours that each module of a public folder imports."""
    found = defaultdict(set)
    for own, name in imports():
        if own[0] in PUBLIC and own[1] != "__init__" and name[0] == "scexshrink":
            is_module = PACKAGE.joinpath(*name[1:]).with_suffix(".py").exists()
            found[own].add(tuple(name[1:] if is_module else name[1:-1] or name[1:]))
    return found


def test_no_public_folder_borrows_from_another():
    pairs = {
        (own[0], name[0]) for own, names in public_imports().items() for name in names
    }
    assert {(a, b) for a, b in pairs if b in PUBLIC} == {("pl", "pl")}


def test_a_public_module_imports_at_most_ten_others():
    assert {
        own: len(names) for own, names in public_imports().items() if len(names) > 10
    } == {}
