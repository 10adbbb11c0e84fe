"""From counts to an embedding, by power shrinkage and correspondence analysis."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._utils.errors import OutOfDateError as OutOfDateError
from ._utils.errors import ScexshrinkWarning as ScexshrinkWarning

__version__ = "0.7.0"
__all__ = [
    "datasets",
    "estimators",
    "get",
    "pl",
    "pp",
    "read",
    "report",
    "simplex",
    "tl",
]

if _TYPE_CHECKING:
    from . import datasets, estimators, get, pl, pp, simplex, tl
    from ._io.reading import read
    from ._report.folder import report
else:
    # Submodules load on first use, so that `scexshrink --help` imports none of them.
    def __getattr__(name: str) -> object:
        if name == "read":
            return _import_module("._io.reading", __name__).read
        if name == "report":
            return _import_module("._report.folder", __name__).report
        if name in __all__:
            return _import_module(f".{name}", __name__)
        msg = f"module {__name__!r} has no attribute {name!r}"
        raise AttributeError(msg)

    def __dir__() -> list[str]:
        return [*__all__, "OutOfDateError", "ScexshrinkWarning", "__version__"]
