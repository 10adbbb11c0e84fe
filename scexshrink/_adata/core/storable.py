"""Which names can be saved. HDF5 and zarr take a key or a column's name for a path."""

from collections.abc import Iterable

#: Names that a file system, zarr or anndata keeps for itself.
_ZARR_FILES = {"zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata"}
_RESERVED = {"", ".", "..", "_index", *_ZARR_FILES}
_SEPARATORS = str.maketrans("/\\\0", "___")
#: File systems take 255 bytes, and a key gets endings such as "_probabilities".
_LONGEST = 200


def storable_name(name: object) -> str:
    """Return the name itself if it can be saved, and else one like it that can."""
    text = str(name).translate(_SEPARATORS)
    text = text.encode(errors="replace")[:_LONGEST].decode(errors="ignore")
    plain = text.strip("._").replace(".", "_") or "unnamed"
    return plain if text in _RESERVED else text


def storable_names(names: Iterable[object]) -> list[str]:
    """Return distinct names that can be saved; those that could already stay."""
    wanted = [(str(name), storable_name(name)) for name in names]
    sound = {old for old, new in wanted if old == new}
    result = dict[str, None]()
    for old, new in wanted:
        unique = new
        while unique in result or (unique != old and unique in sound):
            unique += "_"
        result[unique] = None
    return list(result)
