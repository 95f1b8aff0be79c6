"""``tiltec demo``."""

from argparse import Namespace

import numpy as np
import pandas as pd

from ... import TiltedECThresholder, datasets
from ..messages import show
from ..options import verbose
from ..output import Analysis, check_output, publish


def run(args: Namespace, notes: list[str]) -> None:
    """Analyse a simulated observer who uses the eyes and the mouth."""
    check_output(args, "numpy")
    experiment = datasets.make_bubbles_experiment(random_state=0)
    show(f"Simulated {len(experiment.trials):,} trials of an observer who uses eyes and mouth.")
    response = pd.Series(np.where(experiment.correct, "correct", "incorrect"), name="the response")
    thresholder = TiltedECThresholder(
        smoothing_fwhm=experiment.fwhm, adjust_total=True, n_jobs=args.n_jobs, verbose=verbose()
    )
    result = thresholder.fit_transform(experiment.trials, response)
    title = "A simulated Bubbles experiment"
    publish(args, Analysis(result, thresholder, title, experiment.stimulus), notes)
