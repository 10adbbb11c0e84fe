"""The same pipeline on a dask array. This module is imported only when one arrives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler
from dask.callbacks import Callback

from .._runtime import fits_in_memory, require_memory, start_pass
from .._types import Array, Matrix
from .block import as_block, is_sparse
from .table import Harvest, Table, merge, run_steps

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

_FAN_IN = 8
#: The chunks, their join, and its rows.
_COPIES = 3


@dataclass(frozen=True)
class _Parcel:
    """Keeps dask from searching a value for tasks."""

    content: Any


def _publish(values: list[Any], *, to_all: bool) -> list[Any]:
    """Make values into graph nodes. A cluster gets them directly, not in the graph."""
    parcels = [_Parcel(value) for value in values]
    client = getattr(get_scheduler(), "__self__", None)
    if client is not None and hasattr(client, "scatter"):
        return list(client.scatter(parcels, hash=False, broadcast=to_all))
    return [dask.delayed(parcel, traverse=False) for parcel in parcels]


def _run_block(source: Matrix, steps: _Parcel, rows: _Parcel) -> _Parcel:
    return _Parcel(run_steps(source, steps.content, rows.content))


def _merge_blocks(*parcels: _Parcel) -> _Parcel:
    return _Parcel(merge(parcel.content for parcel in parcels))


def _tasks(table: Table) -> list[Any]:
    (steps,) = _publish([table.steps], to_all=True)
    rows = _publish([table.rows_of(b) for b in range(len(table.sources))], to_all=False)
    return [
        dask.delayed(_run_block)(source, steps, arrays)
        for source, arrays in zip(table.sources, rows, strict=True)
    ]


def _compute(tasks: list[Any], results: list[Any]) -> list[Any]:
    tick, keys = start_pass(len(tasks)), {task.key for task in tasks}
    with Callback(posttask=lambda key, *_: key in keys and tick()):
        return [parcel.content for parcel in dask.compute(*results)]


class DaskTable(Table):
    """A table whose passes are dask graphs, run by whichever scheduler is active."""

    def blocks(self) -> Iterator[Any]:
        """Yield the finished blocks, all computed at once."""
        tasks = _tasks(self)
        yield from _compute(tasks, tasks)

    def sweep(self, step: Callable[..., Harvest], *rows: Array) -> Harvest:
        """Make one pass, merging neighbours in a tree so that few sums are alive."""
        tasks = level = _tasks(self.map(step, *rows))
        while level is tasks or len(level) > 1:
            level = [
                dask.delayed(_merge_blocks)(*level[first : first + _FAN_IN])
                for first in range(0, len(level), _FAN_IN)
            ]
        harvest: Harvest = _compute(tasks, level)[0]
        return harvest


def _n_stored(chunk: Matrix) -> Array:
    return np.array([[chunk.nnz]])


def _whole_rows(matrix: Matrix) -> Matrix:
    """Join the chunks of each run of rows; a CSC matrix has only one such run."""
    if matrix.numblocks[1] == 1:
        return matrix
    size = max(matrix.chunks[0]) * matrix.shape[1] * matrix.dtype.itemsize
    if is_sparse(da.utils.meta_from_array(matrix)) and not fits_in_memory(
        _COPIES * size
    ):
        counts = matrix.map_blocks(_n_stored, chunks=(1, 1), meta=np.empty((0, 0), int))
        size = counts.compute().sum(axis=1).max() * (matrix.dtype.itemsize + 4)
    require_memory(
        _COPIES * size,
        "The dask array is cut by genes, as a CSC matrix is, and joining its chunks",
        "Store it as CSR, or cut it into fewer rows at a time.",
    )
    return matrix.rechunk({1: -1})


def open_dask(matrix: Matrix) -> Table:
    """Return a table with one block for each chunk of rows."""
    matrix = _whole_rows(matrix)
    return DaskTable(
        list(matrix.to_delayed().ravel()),
        np.cumsum([0, *matrix.chunks[0]]),
        int(matrix.shape[1]),
        in_memory=False,
    ).map(as_block)


def _apply(
    step: Callable[[Matrix, Array], Matrix], chunk: Matrix, rows: Array
) -> Matrix:
    return step(chunk, rows[:, 0])


def map_chunks(
    matrix: Matrix, step: Callable[[Matrix, Array], Matrix], rows: Array
) -> Matrix:
    """Return the lazy float32 array of ``step(chunk, its part of rows)``."""
    matrix = _whole_rows(matrix)
    column = da.from_array(rows[:, None].copy(), chunks=(matrix.chunks[0], 1))
    no_rows = da.utils.meta_from_array(matrix)
    if isinstance(no_rows, np.ndarray):
        no_rows = np.empty((0, matrix.shape[1]))
    else:
        no_rows = type(no_rows)((0, matrix.shape[1]))
    meta = step(no_rows, rows[:0])
    return da.map_blocks(
        partial(_apply, step), matrix, column, chunks=matrix.chunks, meta=meta
    )
