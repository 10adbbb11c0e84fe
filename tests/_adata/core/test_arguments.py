import calls
import numpy as np
import pytest
from calls import assert_refused

import scexshrink as sx


@pytest.mark.parametrize(
    ("call", "options", "cause"),
    [
        (calls.exshrink, {"formula": "x"}, "'published', 'corrected'"),
        (calls.exshrink, {"beta": "x"}, "choices are: 'label', 'batch'"),
        (calls.exshrink, {"beta": "label"}, "must hold numbers"),
        (calls.exshrink, {"beta": 1.5}, r"\[0, 1\]"),
        (calls.exshrink, {"beta": [0.5]}, "one value for each cell"),
        (calls.exshrink, {"target": "x"}, "'uniform', 'mean'"),
        (calls.exshrink, {"target": np.arange(120)}, "positive wherever"),
        (calls.exshrink, {"target_sum": 0}, "positive"),
        (calls.exshrink, {"key_added": "log1p"}, "another `key_added`"),
        (calls.james_stein, {"target": -np.ones(120)}, "not negative"),
        (calls.plot_risk, {"formula": "x"}, "'published', 'corrected'"),
        (calls.ca, {"flavor": "x"}, "'depth', 'chipower', 'classic'"),
        (calls.ca, {"batch_key": "x"}, "choices are: 'label', 'batch'"),
        (calls.ca, {"mask_var": np.arange(120)}, "True or False"),
        (calls.ca, {"mask_var": np.zeros(120, bool)}, "keeps no gene"),
        (calls.lra, {"pseudocount": -1}, "zero or a positive"),
        (calls.project, {"key": "x"}, "This object has: 'ca'"),
        (sx.tl.procrustes_power, {"powers": [2]}, r"\[0, 1\]"),
        (sx.get.contributions, {"axis": "x"}, "'obs', 'var'"),
        (sx.get.contributions, {}, "Run `tl.ca` first"),
        (sx.tl.markers, {"groupby": "label"}, "Run `tl.ca` first"),
    ],
)
def test_bad_arguments_name_the_choices(call, options, cause, adata):
    assert_refused(call, adata, cause, **options)


def test_missing_batch_labels_are_counted(adata):
    adata.obs.loc[adata.obs_names[:7], "batch"] = None
    assert_refused(calls.ca, adata, "7 cells have no batch", batch_key="batch")


def test_a_continuous_column_is_no_batch(adata):
    adata.obs["percent_mt"] = np.linspace(0, 5, adata.n_obs)
    assert_refused(calls.ca, adata, "continuous measurement", batch_key="percent_mt")
