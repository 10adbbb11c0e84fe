"""Type aliases."""

from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Formula: TypeAlias = Literal["published", "corrected"]


#: Whatever AnnData holds in ``X`` or a layer: dense, sparse, backed or dask.
Matrix: TypeAlias = Any
