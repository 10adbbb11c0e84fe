"""The stochastic gradient descent of UMAP (McInnes et al. 2018), in two dimensions.

Two points at the squared distance d² are alike by 1 / (1 + a d^(2b)). Each link pulls its
ends together as often as its weight says, and random points then push one end away.
"""

import numpy as np

from ..._utils.types import Floats, Indices
from .jit import kernel

#: The curve of scanpy's default `min_dist` of 0.5.
_A = np.float32(0.583)
_B = np.float32(1.334)
#: UMAP's defaults: the pushes for each pull, and the longest step.
_PUSHES = 5
_LONGEST = np.float32(4)


@kernel
def lay_out(
    indptr: Indices, indices: Indices, weights: Floats, n_epochs: int, places: Floats
) -> Floats:
    """Return cells × 2 from their first ``places``, given a symmetric graph in float32."""
    places = places.copy()
    state = np.uint64(1)
    n_cells = np.uint64(len(places))
    for epoch in range(n_epochs):
        rate = np.float32(1 - epoch / n_epochs)
        for i in range(len(places)):
            for k in range(indptr[i], indptr[i + 1]):
                if int((epoch + 1) * weights[k]) == int(epoch * weights[k]):
                    continue
                x, y = places[i, 0], places[i, 1]
                for turn in range(1 + _PUSHES):
                    # Knuth's linear congruential generator, whose high bits are good.
                    state = state * np.uint64(6364136223846793005) + np.uint64(1)
                    drawn = ((state >> np.uint64(32)) * n_cells) >> np.uint64(32)
                    j = np.int64(drawn) if turn else np.int64(indices[k])
                    dx, dy = x - places[j, 0], y - places[j, 1]
                    square = dx * dx + dy * dy + np.float32(1e-3)
                    power = _A * square**_B
                    force = (_B + _B) / (square * (np.float32(1) + power))
                    force = force if turn else -force * power
                    step_x = rate * min(max(force * dx, -_LONGEST), _LONGEST)
                    step_y = rate * min(max(force * dy, -_LONGEST), _LONGEST)
                    places[i, 0] += step_x
                    places[i, 1] += step_y
                    if not turn:
                        places[j, 0] -= step_x
                        places[j, 1] -= step_y
    return places
