"""Type aliases."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating]
#: Positions, codes and numbers of items.
Indices: TypeAlias = NDArray[np.integer]
Mask: TypeAlias = NDArray[np.bool_]
#: For code that passes arrays along, whatever they hold.
Array: TypeAlias = NDArray[Any]
#: Whatever AnnData holds in ``X`` or a layer: dense, sparse, backed or dask.
Matrix: TypeAlias = Any
Formula: TypeAlias = Literal["published", "corrected"]
Seed: TypeAlias = int | np.random.Generator | None
