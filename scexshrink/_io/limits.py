"""The sizes past which a file is refused, all above anything real. See docs/input.md."""

from .common import DamagedError, UnusableError

MOST_CELLS, MOST_FEATURES = 100_000_000, 20_000_000
#: For text: the characters in a line, and its columns.
LONGEST_LINE, MOST_COLUMNS = 200_000_000, 10_000_000
#: Names and numbers cannot be packed to less than this, in lines for each byte.
MOST_LINES_PER_BYTE, FREE_LINES = 4, 1_000_000
#: An array that declares more bytes than this must have a tenth of its chunks.
TRUSTED_BYTES = 2**27


def require_shape(n_cells: int, n_features: int) -> None:
    """Refuse a declared shape before anything is made to its size."""
    if not (0 <= n_cells <= MOST_CELLS and 0 <= n_features <= MOST_FEATURES):
        msg = (
            f"declares {n_cells:,} cells and {n_features:,} features; the limits are "
            f"{MOST_CELLS:,} and {MOST_FEATURES:,}. Check the export, or split the file."
        )
        raise UnusableError(msg)


def require_stored(name: str, declared_bytes: int, stored_share: float) -> None:
    """Refuse a large array of which next to nothing was written."""
    if declared_bytes > TRUSTED_BYTES and stored_share < 0.1:
        msg = (
            f"{name} declares {declared_bytes:,} bytes, and stores {stored_share:.0%} "
            "of them"
        )
        raise DamagedError(msg)


def require_length(what: str, listed: int, declared: int) -> None:
    """Refuse a list that is not as long as its side of the matrix."""
    if listed != declared:
        msg = (
            f"lists {listed:,} values in {what}, where its matrix has {declared:,}. Remove "
            "any header line from the list, or export the file again."
        )
        raise UnusableError(msg)
