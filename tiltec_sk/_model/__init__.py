"""A study's model: its columns, what is asked, and what the outcome would be if no place mattered.

`study` checks and aligns the columns, and `contrasts` turns them into the labels that are tested.
Each becomes an `Outcome`, whose family fits it and returns a `Design`: the fitted null.
"""
