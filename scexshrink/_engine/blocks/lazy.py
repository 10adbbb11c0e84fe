"""The same pipeline on a dask array. This module is imported only when one arrives."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.base import get_scheduler
from dask.callbacks import Callback

from ..._utils.log import shows_progress, start_pass
from ..._utils.memory import fits_in_memory, require_memory
from ..._utils.threads import spans
from ..._utils.types import Array, Matrix
from . import scratch
from .block import as_block, is_sparse
from .table import PassResult, Table, merge, run_steps

#: Blocks come back to the caller in at most this many parts.
_WAVES = 32
_WAVE_ROWS = 2**15
_FAN_IN = 8
#: Joining chunks holds the data three times: as chunks, joined, and turned into rows.
_COPIES = 3


class _Box:
    """A chunk that is no array. dask passes it along without looking inside."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __sizeof__(self) -> int:
        return int(self.content.__sizeof__())


def _client() -> Any:
    """Return the active ``distributed`` client, if there is one."""
    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def _column(values: Sequence[Any]) -> Matrix:
    """Return values as chunks that are part of the graph, and so can never be lost."""
    column = np.empty((len(values), 1), object)
    column[:, 0] = [_Box(value) for value in values]
    return da.from_array(column, chunks=1, name=False)


def _run_block(source: Any, steps: Array, rows: Array) -> _Box:
    source = source.content if isinstance(source, _Box) else source
    return _Box(run_steps(source, steps.item().content, rows.item().content))


def _contents(boxes: Any) -> list[Any]:
    """Flatten the nested lists in which a reduction hands over its chunks."""
    if isinstance(boxes, _Box):
        return [boxes.content]
    return [content for part in boxes for content in _contents(part)]


def _as_it_is(box: _Box, **_: Any) -> _Box:
    return box


def _merge(boxes: Any, **_: Any) -> _Box:
    return _Box(merge(_contents(boxes)))


@contextmanager
def _submitting() -> Iterator[None]:
    with warnings.catch_warnings():
        # The cells' powers are in the graph on purpose: scattered ones could be lost.
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _persist(blocks: Matrix, result: Matrix, tick: Callable[[], object]) -> Matrix:
    """Compute ``result`` where the scheduler runs, and tick for each of ``blocks``."""
    client = _client()
    if client is None or not shows_progress():
        with (
            _submitting(),
            Callback(posttask=lambda key, *_: key[0] == blocks.name and tick()),
        ):
            return result.persist(optimize_graph=not shows_progress())
    from distributed import as_completed, futures_of

    with _submitting():
        watched, result = client.persist([blocks, result])
    finished = as_completed(futures_of(watched))
    del watched  # so that each block is freed once it has been used
    for _ in finished:
        tick()
    return result


def _fetch(persisted: Matrix) -> list[Any]:
    schedule = get_scheduler(collections=[persisted])
    return _contents(schedule(persisted.dask, persisted.__dask_keys__()))


class DaskTable(Table):
    """A table whose passes are dask graphs, run by whichever scheduler is active.

    ``sources`` is a dask array with one chunk for each block.
    """

    def _array(self) -> Matrix:
        n_blocks = len(self.edges) - 1
        return da.blockwise(
            _run_block, "ij",
            self.sources, "ij",
            _column([self.steps]), "ij",
            _column([self.rows_of(b) for b in range(n_blocks)]), "ij",
            align_arrays=False,
            adjust_chunks={"i": 1, "j": 1},
            name=f"scexshrink-{uuid4().hex}",
            meta=np.empty((0, 0), object),
        )  # fmt: skip

    def _persisted(self) -> Table:
        blocks = self._array()
        kept = _persist(blocks, blocks, start_pass(len(self.edges) - 1))
        return replace(self, sources=kept, steps=(), rows=())

    def blocks(self, only: Sequence[int] | None = None) -> Iterator[Any]:
        """Yield the finished blocks in order, a part of the table at a time."""
        blocks = self._array() if only is None else self._array().blocks[list(only)]
        n_blocks = blocks.numblocks[0]
        tick = start_pass(n_blocks)
        n_waves = min(self.n_rows // _WAVE_ROWS + 1, _WAVES)
        size = -(-n_blocks // n_waves)
        for span in spans(n_blocks, size):
            part = blocks.blocks[span]
            yield from _fetch(_persist(part, part, tick))

    def reduce(self, step: Callable[..., PassResult], *rows: Array) -> PassResult:
        """Make one pass, merging neighbours in a tree so that few sums are alive."""
        blocks = self.map(step, *rows)._array()
        total = da.reduction(
            blocks,
            _as_it_is,
            _merge,
            keepdims=True,
            dtype=object,
            split_every={0: _FAN_IN, 1: 2},
            concatenate=False,
            meta=np.empty((0, 0), object),
        )
        tick = start_pass(len(self.edges) - 1)
        result: PassResult = _fetch(_persist(blocks, total, tick))[0]
        return result

    def has_room_for(self, size: int) -> bool:
        """Return whether ``stored`` can take this many bytes; workers see to their own."""
        return _client() is not None or super().has_room_for(size)

    @contextmanager
    def stored(self) -> Iterator[Table]:
        """Keep the results on a cluster's workers, or else in temporary files."""
        if _client() is not None:
            yield self._persisted()
            return
        with scratch.folder() as folder:
            saved = self.map(partial(scratch.save, into=folder))._persisted()
            yield saved.map(scratch.load)


def _n_stored(chunk: Matrix) -> Array:
    return np.array([[chunk.nnz]])


def _whole_rows(matrix: Matrix) -> Matrix:
    """Join the chunks of each run of rows; a CSC matrix has only one such run."""
    if matrix.numblocks[1] == 1:
        return matrix
    size = max(matrix.chunks[0]) * matrix.shape[1] * matrix.dtype.itemsize
    sparse_chunks = is_sparse(da.utils.meta_from_array(matrix))
    if sparse_chunks and not fits_in_memory(_COPIES * size):
        counts = matrix.map_blocks(_n_stored, chunks=(1, 1), meta=np.empty((0, 0), int))
        size = counts.compute().sum(axis=1).max() * (matrix.dtype.itemsize + 4)
    what = "The dask array is cut by genes, as a CSC matrix is, and joining its chunks"
    cure = "Store it as CSR, or cut it into fewer rows at a time."
    require_memory(_COPIES * size, what, cure)
    return matrix.rechunk({1: -1})


def open_dask(matrix: Matrix) -> Table:
    """Return a table with one block for each chunk of rows."""
    matrix = _whole_rows(matrix)
    edges = np.cumsum([0, *matrix.chunks[0]])
    return DaskTable(matrix, edges, int(matrix.shape[1]), in_memory=False).map(as_block)


def _apply(
    step: Callable[[Matrix, Array], Matrix], chunk: Matrix, rows: Array
) -> Matrix:
    return step(chunk, rows[:, 0])


def map_chunks(
    matrix: Matrix, step: Callable[[Matrix, Array], Matrix], rows: Array
) -> Matrix:
    """Return the lazy float32 array of ``step(chunk, its part of rows)``."""
    matrix = _whole_rows(matrix)
    column = da.from_array(rows[:, None].copy(), (matrix.chunks[0], 1), name=False)
    no_rows = da.utils.meta_from_array(matrix)
    if isinstance(no_rows, np.ndarray):
        no_rows = np.empty((0, matrix.shape[1]))
    else:
        no_rows = type(no_rows)((0, matrix.shape[1]))
    meta = step(no_rows, rows[:0])
    apply = partial(_apply, step)
    return da.map_blocks(apply, matrix, column, chunks=matrix.chunks, meta=meta)
