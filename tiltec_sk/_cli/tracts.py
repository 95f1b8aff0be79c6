"""What ``--tracts`` adds to a lesion study."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from tiltec_sk import io
from tiltec_sk._cli.messages import show
from tiltec_sk._cli.options import make_thresholder
from tiltec_sk._cli.usage import against_fine_map
from tiltec_sk._estimators.disconnection import Disconnection
from tiltec_sk._estimators.fine_study import check_can_be_fine_mapped
from tiltec_sk._estimators.studies import columns_of, fit_patients
from tiltec_sk._spaces.tracts import Tracts
from tiltec_sk._validation.tracts import check_tracts_fit
from tiltec_sk.report._page import Analysis
from tiltec_sk.report._page_bundles import BundleTests

# Bundles have no neighbours, so these options of the voxels' test are turned off for theirs.
_OF_VOXELS = dict.fromkeys(["mask", "smoothing_fwhm", "search_fwhm", "cluster_forming_p"])


def read_tracts(args: Namespace, study: io.Study) -> Tracts | None:
    """Read them, and refuse them now, rather than after the fit, if they lie elsewhere."""
    if not args.tracts:
        return None
    tracts = io.load_tracts(args.tracts, args.tract_names)
    check_tracts_fit(tracts, study.images.grid)
    return tracts


def can_weigh_bundles(args: Namespace, study: io.Study) -> bool:
    """Tell whether the study allows a fine map, which weighs bundles against places."""
    is_possible = not args.regions and against_fine_map(args) is None
    if is_possible:
        (outcome,) = columns_of(study).outcomes.values()
        try:
            check_can_be_fine_mapped(study.images, outcome)
        except ValueError:
            is_possible = False
    if not is_possible:
        show("This design has no fine map, so the bundles are only tested one by one.")
    return is_possible


def with_bundle_tests(
    analysis: Analysis, args: Namespace, study: io.Study, tracts: Tracts
) -> Analysis:
    """Add each patient's shares, and the study's test of each bundle on its own."""
    shares = Disconnection(tracts, n_jobs=args.n_jobs).transform(study.images)
    thresholder: Any = make_thresholder(args, **_OF_VOXELS)
    if args.statistic == "tfce":
        thresholder.set_params(statistic="score")
    result = fit_patients(thresholder, replace(study, images=shares), args.worse, None).transform()
    return replace(analysis, bundles=BundleTests(shares, study.ids, result))
