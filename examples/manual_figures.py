"""Draw the manual's pictures of simulated studies into docs/images."""

from pathlib import Path

from tiltec_sk import TiltedECThresholder, datasets, plotting

IMAGES = Path(__file__).parents[1] / "docs/images"


def save(ax, name):
    ax.figure.savefig(IMAGES / f"{name}.png", dpi=80, bbox_inches="tight")


def bands():
    study = datasets.make_multiscale_experiment(1500, size=64, random_state=0)
    thresholder = TiltedECThresholder(smoothing_fwhm=study.fwhm, adjust_total=True)
    result = thresholder.fit_transform(study.trials, study.correct)
    save(plotting.plot_result(result, background=study.stimulus), "bands")


if __name__ == "__main__":
    bands()
