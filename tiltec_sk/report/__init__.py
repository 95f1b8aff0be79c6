"""Save a result, name its regions, and report it."""

from ._folder import load_result, save_result
from ._methods import methods_paragraph
from ._page import save_report
from ._regions import name_regions

__all__ = ["load_result", "methods_paragraph", "name_regions", "save_report", "save_result"]
