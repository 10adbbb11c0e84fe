"""How well each group of cells shows each list of markers.

With m_gj the mean rarefied log of gene j in group g, and a list's weights w:

    shown_gj = m_gj / (max_g m_gj + 0.05)
    score_gl = Σ_j w_lj shown_gj / Σ_j max(w_lj, 0) · √(the share of the list that is there)

So each marker counts alike, however high it is, and a marker that no group has counts
against its list. A list of which few genes were measured is weak evidence.
"""

import numpy as np
from scipy import sparse

from ..._utils.types import Floats

#: A group with no higher score is unknown. The limit was chosen on blood and pancreas.
LEAST_SCORE = 0.35
#: A gene's highest mean must be well above this for any group to show it.
_FAINT = 0.05


def list_scores(means: Floats, weights: sparse.csr_array, found: Floats) -> Floats:
    """Return groups × lists, given the share of each list that was ``found``."""
    shown = means / (means.max(axis=0) + _FAINT)
    positive = weights.maximum(0).sum(axis=1)
    scores = (shown @ weights.T) / np.where(positive > 0, positive, np.inf)
    return np.asarray(np.maximum(scores, 0) * np.sqrt(found))
