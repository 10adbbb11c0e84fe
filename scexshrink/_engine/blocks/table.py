"""A pipeline over fixed blocks of rows, run on threads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ..._utils.log import start_pass
from ..._utils.threads import in_threads
from ..._utils.types import Array
from . import scratch


class PassResult(NamedTuple):
    """What a pass takes from a block: ``rows`` to stack, and ``sums`` to add up."""

    rows: Sequence[Array] = ()
    sums: Sequence[Any] = ()


def merge(results: Iterable[PassResult]) -> PassResult:
    """Stack the rows and add the sums, in float64 and in the order given."""
    rows: list[Sequence[Array]] = []
    sums: list[Array] = []
    for result in results:
        if rows:
            for total, part in zip(sums, result.sums, strict=True):
                total += part  # noqa: PLW2901
        else:
            sums = [np.array(part, np.float64) for part in result.sums]
        rows.append(result.rows)
    return PassResult(list(map(np.concatenate, zip(*rows, strict=True))), sums)


def run_steps(
    source: Any, steps: Sequence[Callable[..., Any]], rows: Sequence[Sequence[Array]]
) -> Any:
    """Pass one block through each step, along with that step's per-row arrays."""
    for step, arrays in zip(steps, rows, strict=True):
        source = step(source, *arrays)
    return source


@dataclass(frozen=True)
class Table:
    """Blocks of rows, and the steps that each goes through when it is needed.

    The blocks depend on the data alone and their sums are added in order, so a result
    does not depend on the number of threads.
    """

    sources: Sequence[Any]
    #: Block ``b`` has the rows from ``edges[b]`` up to ``edges[b + 1]``.
    edges: Array
    n_cols: int
    in_memory: bool
    #: The ``indptr`` of a sparse matrix in memory or on disk.
    row_starts: Array | None = None
    steps: tuple[Callable[..., Any], ...] = ()
    rows: tuple[tuple[Array, ...], ...] = ()

    @property
    def n_rows(self) -> int:
        """The number of rows in all blocks."""
        return int(self.edges[-1])

    def map(self, step: Callable[..., Any], *rows: Array) -> Self:
        """Return the lazy table of ``step(block, *its part of each array in rows)``."""
        return replace(self, steps=(*self.steps, step), rows=(*self.rows, rows))

    def reduce(self, step: Callable[..., PassResult], *rows: Array) -> PassResult:
        """Make one pass, and merge what ``step`` returns for each block."""
        return merge(self.map(step, *rows).blocks())

    def fill(self, out: Array) -> Array:
        """Write each finished block, dense or sparse, into its rows of ``out``."""
        for b, block in enumerate(self.blocks()):
            rows = out[self.edges[b] : self.edges[b + 1]]
            if isinstance(block, np.ndarray):
                rows[:] = block
            else:
                block.toarray(out=rows)
        return out

    def held(self) -> Table:
        """Run the steps once, and hold their results in this process's memory."""
        return Table(list(self.blocks()), self.edges, self.n_cols, in_memory=True)

    def has_room_for(self, size: int) -> bool:
        """Return whether ``stored`` can take this many bytes."""
        return size <= scratch.free_space()

    @contextmanager
    def stored(self) -> Iterator[Table]:
        """Run the steps once, and keep their results out of this process's memory."""
        with scratch.folder() as folder:
            saved = self.map(partial(scratch.save, into=folder)).held()
            yield replace(saved, in_memory=False).map(scratch.load)

    def rows_of(self, b: int) -> list[list[Array]]:
        """Return block ``b``'s part of each step's per-row arrays."""
        span = slice(self.edges[b], self.edges[b + 1])
        return [[array[span] for array in arrays] for arrays in self.rows]

    def blocks(self, only: Sequence[int] | None = None) -> Iterator[Any]:
        """Yield the finished blocks in order, or ``only`` those with these numbers."""

        def finished(b: int) -> Any:
            return run_steps(self.sources[b], self.steps, self.rows_of(b))

        numbers = range(len(self.sources)) if only is None else only
        tick = start_pass(len(numbers))
        with closing(in_threads(finished, numbers)) as blocks:
            for block in blocks:
                yield block
                tick()
