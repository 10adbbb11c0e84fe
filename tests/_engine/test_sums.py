import numpy as np
import pytest
from scipy import sparse

from scexshrink._engine import sums
from scexshrink._engine.blocks.sources import open_table
from scexshrink._engine.groups import Groups
from scexshrink._engine.survey import survey_table


@pytest.mark.usefixtures("as_large")
@pytest.mark.parametrize("separate_sums", [0, 2**19])
def test_each_term_is_summed_over_its_own_groups(cells, monkeypatch, separate_sums):
    monkeypatch.setattr(sums, "_SEPARATE_SUMS", separate_sums)
    n = cells.X.toarray().astype(float)
    depth = n.sum(axis=1, keepdims=True)
    wanted = {
        "counts": n,
        "count_squares": n**2,
        "depth_products": n * depth,
        "proportions": n / depth,
        "detected": n > 0,
    }
    by = {
        term: Groups.numbered(np.arange(len(n)) % (k + 3) - 1)
        for k, term in enumerate(wanted)
    }
    table = open_table(sparse.csr_array(n))
    found = survey_table(table, check=True, sums=sums.SumRequest(by)).sums
    for term, groups in by.items():
        literal = [
            wanted[term][groups.codes == g].sum(axis=0) for g in range(len(groups))
        ]
        np.testing.assert_allclose(found[term], literal)
