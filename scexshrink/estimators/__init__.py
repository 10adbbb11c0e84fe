"""The paper's estimators, on plain arrays.

`counts` is one row, or a table with one sample in each row, dense or sparse. `target`
is `None` for the uniform composition, or one value for each column; it is closed, and
must be positive wherever there are counts. Results are in float64, with no row axis if
`counts` has none. A row without counts stays empty, with a warning.
"""

from ._estimates import (
    clr_moments,
    empirical,
    exponential,
    exponential_posterior,
    exponential_risk,
    james_stein,
    james_stein_posterior,
    james_stein_risk,
    optimal_beta,
    optimal_lambda,
    pseudocounts,
)

__all__ = [
    "clr_moments",
    "empirical",
    "exponential",
    "exponential_posterior",
    "exponential_risk",
    "james_stein",
    "james_stein_posterior",
    "james_stein_risk",
    "optimal_beta",
    "optimal_lambda",
    "pseudocounts",
]
