"""Maps and cluster tables from a fitted null."""

from tiltec_sk._results.inference import Inference
from tiltec_sk._results.result import ThresholdResult, check_result

__all__ = ["Inference", "ThresholdResult", "check_result"]
