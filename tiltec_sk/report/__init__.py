"""Save a result, name its regions, and report it."""

from ._folder import load_result, save_result
from ._methods import methods_paragraph
from ._regions import name_regions, region_table
from ._report import save_report

__all__ = [
    "load_result",
    "methods_paragraph",
    "name_regions",
    "region_table",
    "save_report",
    "save_result",
]
