"""Making a run's calls, and writing them down as the Python that repeats them."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

from anndata import AnnData

_START = '''\
"""The analysis behind the report. It gives the same tables, for you to go on from."""

import scanpy as sc

import scexshrink as sx

'''


class Variable(str):
    """A name in the script, which is written without quotes."""

    def __repr__(self) -> str:
        """Return the bare name."""
        return str(self)


def _spelt(value: object) -> str:
    if isinstance(value, AnnData):
        return "adata"
    return repr(str(value.resolve()) if isinstance(value, Path) else value)


class Script:
    """The lines of ``analysis.py``."""

    def __init__(self) -> None:
        """Start with no line."""
        self.lines: list[str] = []

    def note(self, start: str, *values: object, **keywords: object) -> None:
        """Write down a call; a keyword that is None is left out."""
        given = (f"{k}={_spelt(v)}" for k, v in keywords.items() if v is not None)
        spelt = [*map(_spelt, values), *given]
        line = f"{start}({', '.join(spelt)})"
        if len(line) > 88:
            line = f"{start}(\n" + textwrap.indent(",\n".join(spelt), "    ") + ",\n)"
        self.lines.append(line)

    def run(
        self, call: Callable[..., Any], *values: object, **keywords: object
    ) -> None:
        """Make a call of ``pp`` or ``tl``, and write it down."""
        self.note(
            f"sx.{call.__module__.split('.')[1]}.{call.__name__}", *values, **keywords
        )
        call(*values, **{k: v for k, v in keywords.items() if v is not None})

    def write(self, path: Path) -> None:
        """Write the file."""
        path.write_text(_START + "\n".join(self.lines) + "\n", "utf-8")
