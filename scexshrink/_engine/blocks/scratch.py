"""Temporary files, in the folder that ``TMPDIR`` names."""

import mmap
import pickle
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..._utils.types import Array

_ALIGNMENT = 64


def free_space() -> int:
    """Return the bytes that temporary files may take: nine tenths of what is free."""
    return int(0.9 * shutil.disk_usage(tempfile.gettempdir()).free)


@contextmanager
def folder() -> Iterator[str]:
    """Yield a folder that is gone afterwards, also after an error or Ctrl-C."""
    with tempfile.TemporaryDirectory(
        prefix="scexshrink-", ignore_cleanup_errors=True
    ) as path:
        yield path


class Saved(NamedTuple):
    """An object whose arrays lie in a file."""

    path: str
    skeleton: bytes
    spans: list[slice]


def save(value: Any, *, into: str) -> Saved:
    """Write an object's arrays to a new file in a folder."""
    buffers: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(value, 5, buffer_callback=buffers.append)
    spans = []
    try:
        with tempfile.NamedTemporaryFile(dir=into, delete=False) as file:
            for buffer in buffers:
                start = file.tell()
                spans.append(slice(start, start + file.write(buffer.raw())))
                file.write(bytes(_ALIGNMENT - file.tell() % _ALIGNMENT))
    except OSError as error:
        msg = f"A temporary file could not be written ({error}). Choose another TMPDIR."
        raise OSError(msg) from None
    return Saved(file.name, skeleton, spans)


def load(saved: Saved) -> Any:
    """Return the object, mapped: it takes no memory once it is dropped."""
    with open(saved.path, "rb") as file:  # noqa: PTH123
        content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    return pickle.loads(saved.skeleton, buffers=[content[span] for span in saved.spans])


def copy_on_disk(array: Array) -> Array:
    """Return a copy that takes memory only where it is used; its file has no name."""
    if array.nbytes > free_space():
        return array.copy()
    with tempfile.TemporaryFile() as file:
        file.write(np.ascontiguousarray(array).data)
        file.flush()
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    return np.frombuffer(content, array.dtype).reshape(array.shape)
