"""What the learners made of other learners share: each member's predictions for rows that it did not see."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from causaldsl.kit import Array, OtherArms
from causaldsl_builtin.learners.flexible import held_out, number_groups
from causaldsl_builtin.learners.model import MeanModel


@dataclass(eq=False, kw_only=True)
class ModelOfModels(MeanModel):
    """Cross-validates `members`, and fits to all the rows those that `_combine` then asks for."""

    members: Mapping[str, Callable[[], Any]]
    folds: int = 5
    binary: bool = False
    random_state: int | None = 0

    def fit(
        self,
        X: Array,
        y: Array,
        sample_weight: Array | None = None,
        groups: Array | None = None,
        other_arms: OtherArms | None = None,
    ) -> Self:
        def fitted(label: str, out: Array) -> Any:
            by_row = {"sample_weight": sample_weight, "groups": groups}
            given: dict[str, Any] = {key: value[~out] for key, value in by_row.items() if value is not None}
            if other_arms is not None:
                given["other_arms"] = other_arms.without(None if groups is None else groups[out])
            model = self.members[label]()
            model.fit(X[~out], y[~out], **given)
            return model

        rng = np.random.default_rng(self.random_state)
        predictions = np.empty((len(y), len(self.members)))
        for out in held_out(y, number_groups(groups, len(y)), self.folds, self.binary, rng):
            if np.ptp(y[~out]) == 0:
                predictions[out] = y[~out][0]
                continue
            for number, label in enumerate(self.members):
                predictions[out, number] = self._predict(label, fitted(label, out), X[out])
        weight = np.ones(len(y)) if sample_weight is None else sample_weight
        self.chosen_: dict[str, Any] = {}
        self.report_: list[dict[str, Any]] = []
        wanted = self._combine(predictions, y, weight / weight.sum())
        self._fits = {label: fitted(label, np.zeros(len(y), dtype=bool)) for label in wanted}
        self.notes_ = list(dict.fromkeys(note for each in self._fits.values() for note in getattr(each, "notes_", ())))
        if len(self.members) == 1 and not self.report_:
            (only,) = self._fits.values()
            self.chosen_, self.report_ = getattr(only, "chosen_", {}) | self.chosen_, getattr(only, "report_", [])
        return self

    def _combine(self, predictions: Array, y: Array, share: Array) -> list[str]:
        """Learn from a column of held-out predictions for each member, and name the members that `predict` needs."""
        raise NotImplementedError

    def _predict(self, label: str, model: Any, X: Array) -> Array:
        prediction = model.predict_proba(X)[:, 1] if self.binary else model.predict(X)
        if not np.isfinite(prediction).all():
            raise ValueError(f"the member `{label}` gave a prediction that is not finite")
        return prediction
