"""Statistics with few values, as when lesion masks meet two classes or an ordinal score.

Such a statistic moves in steps of one *span*. `detect` finds it, `counts` solves the laws that one
count sets, and `tails` gives the p-values that the steps call for.
"""
