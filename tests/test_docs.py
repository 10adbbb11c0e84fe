"""The examples and names in the README, the manual and the docstrings."""

import doctest
import re
import warnings
from functools import reduce
from pathlib import Path

import pytest

import scexshrink as sx

ROOT = Path(__file__).parents[1]
PUBLIC = [f"{m}.{name}" for m in sx.__all__ for name in getattr(sx, m).__all__]


def find(name):
    return reduce(getattr, name.split("."), sx)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["README.md", "docs/index.md", "docs/input.md"])
def test_the_examples_give_an_embedding(page):
    names = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is non-interactive")
        warnings.simplefilter("ignore", PendingDeprecationWarning)  # in scanpy's plots
        for block in re.findall(r"```python\n(.*?)```", read(page), re.DOTALL):
            exec(block, names)
    assert names["adata"].obsm["X_ca"].shape == (700, 50)


@pytest.mark.parametrize("name", [n for n in PUBLIC if ">>>" in find(n).__doc__])
def test_the_docstrings_examples(name):
    (examples,) = doctest.DocTestFinder().find(find(name), globs={})
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted > 0
    assert failed == 0


def test_the_manual_lists_every_function_for_an_anndata():
    listed = re.findall(r"^   (\w+\.\w+)$", read("docs/api.md"), re.MULTILINE)
    on_arrays = ("estimators.", "simplex.")  # their pages list themselves
    assert set(listed) == {name for name in PUBLIC if not name.startswith(on_arrays)}


def test_the_tests_that_the_method_names_exist():
    named = set(re.findall(r"`(test_\w+)`", read("docs/method.md")))
    code = "".join(map(read, (ROOT / "tests").glob("test_*.py")))
    assert named
    assert named <= set(re.findall(r"def (test_\w+)", code))
