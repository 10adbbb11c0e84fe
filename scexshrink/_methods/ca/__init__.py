"""Correspondence analysis of powered counts.

fitting.py      the model, and its steps
flavors.py      each flavor's values, masses and expected depths
profiles.py     counts to profiles p;  background.py has the expected profile e
residuals.py    products with R, which is never formed
axes.py         its SVD, by solver.py; the noise edge, and the damping
fit.py          the result;  placing.py puts new cells into it
"""
