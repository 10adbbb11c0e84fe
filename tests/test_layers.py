"""The folders are the layers, and imports point down."""

import ast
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


def test_public_modules_import_each_other_in_one_order():
    order = ["_io", "pl", "get", "pp", "tl"]
    pairs = {(own[0], name[1]) for own, name in imports() if name[0] == "scexshrink"}
    among = [(order.index(a), order.index(b)) for a, b in pairs if {a, b} <= set(order)]
    assert all(importer <= imported for importer, imported in among)
