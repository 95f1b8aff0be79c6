"""One reader of columns: from cells of any format, or values from Python, to a typed `Column`.

`from_table` and `from_python` only decode, into `Entries`. `kinds.read_column` alone decides what
a column is.
"""
