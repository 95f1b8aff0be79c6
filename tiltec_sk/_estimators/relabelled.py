"""From fitted nulls to what the relabelling engine takes, and back to a result's settings."""

from typing import Any

from tiltec_sk._estimators.options import draw_seed
from tiltec_sk._euler.joint import JointExpectation
from tiltec_sk._relabelling.counted import with_clusters
from tiltec_sk._relabelling.draws import Relabellings
from tiltec_sk._relabelling.target import Target
from tiltec_sk._results.settings import Settings
from tiltec_sk._utils.arrays import Array


def relabelling_targets(
    eulers: list[JointExpectation],
    groups: Array,
    count: int,
    random_state: Any,
    forming_p: float | None,
) -> list[Target]:
    """Plan the relabellings of all outcomes."""
    designs = [euler.null.field.design for euler in eulers]
    plans = Relabellings.plan_each(designs, groups, count, draw_seed(random_state))
    return [
        with_clusters(Target.of(euler.null, plan), forming_p, euler.weights())
        for euler, plan in zip(eulers, plans, strict=True)
    ]


def relabelling_facts(plan: Relabellings) -> Settings:
    """Return what a result's settings say of some relabellings."""
    return Settings(n_relabellings=plan.count, enumerated=plan.listed is not None)
