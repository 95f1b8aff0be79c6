"""The null models of all the parts that one error rate covers."""

from typing import Any

import numpy as np

from tiltec_sk._field import JointField
from tiltec_sk._messages import concerning
from tiltec_sk._nulls.base import NullModel
from tiltec_sk._nulls.pointwise import Pointwise


class JointNull:
    """One model of a `kind` for each part, and their attributes in the order of the positions."""

    def __init__(self, kind: type[NullModel], field: JointField, signs: tuple[int, ...]) -> None:
        self.signs = signs
        self.parts: dict[Any, NullModel] = {}
        for name, part in field.parts.items():
            with concerning("part", name):
                self.parts[name] = kind(part, signs)
        models = self.parts.values()
        self.field = JointField({name: model.field for name, model in self.parts.items()})
        self.statistic = np.concatenate([model.statistic for model in models])
        self.slopes = np.concatenate([model.slopes for model in models])
        self.factors = np.concatenate([model.factors for model in models])
        self.pointwise = Pointwise.concatenate([model.pointwise for model in models])
