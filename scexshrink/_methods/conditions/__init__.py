"""What differs between conditions, in a table of samples × genes or samples × types.

Both are tables whose rows mean only their proportions, so one test serves both. A column
of such a table is called a *part*. Start with ``changes.py``, which states the model.
"""
