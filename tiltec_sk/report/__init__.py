"""Save a result, name its regions, and report it."""

from tiltec_sk.report._folder import load_result, save_result
from tiltec_sk.report._methods import methods_paragraph
from tiltec_sk.report._regions import name_regions, region_table
from tiltec_sk.report._report import save_report

__all__ = [
    "load_result",
    "methods_paragraph",
    "name_regions",
    "region_table",
    "save_report",
    "save_result",
]
