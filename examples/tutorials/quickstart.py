"""Simulate a Bubbles experiment, find what the observer used, and draw it over the face.

Run ``python examples/tutorials/quickstart.py [FIGURE]``.
The figure goes to quickstart.png by default.
"""

import sys

import numpy as np
import pandas as pd

from tiltec_sk import TiltedECThresholder
from tiltec_sk.datasets import make_bubbles_experiment
from tiltec_sk.plotting import plot_result

# A simulated observer, who answers better when bubbles reveal the eyes or the mouth.
experiment = make_bubbles_experiment(random_state=0)
response = pd.Series(np.where(experiment.correct, "correct", "incorrect"), name="the response")

# More bubbles help wherever they fall, so adjust for their number.
thresholder = TiltedECThresholder(p=0.05, smoothing_fwhm=experiment.fwhm, adjust_total=True)
result = thresholder.fit(experiment.trials, response).transform()
print(result)

path = sys.argv[1] if len(sys.argv) > 1 else "quickstart.png"
ax = plot_result(result, background=experiment.stimulus)
ax.figure.savefig(path, dpi=110, bbox_inches="tight")
print(f"Saved {path}")
