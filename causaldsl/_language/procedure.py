"""The procedure that an analysis uses, and what follows from its declaration."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from causaldsl._model.declarations import Procedure, Test
from causaldsl._plugins.registry import Offer


@dataclass(frozen=True)
class ProcedureChoice:
    name: str
    declared: Procedure = field(compare=False, repr=False)
    package: str = field(compare=False, repr=False)

    @staticmethod
    def of(offer: Offer) -> ProcedureChoice:
        return ProcedureChoice(offer.name, offer.value, offer.package)

    @property
    def is_formula(self) -> bool:
        return bool(self.declared._formula)

    @property
    def chosen_by(self) -> str:
        """Where a plan names it: as the `estimand`, after `using`, or nowhere if it is the `default`."""
        if self.declared._formula == "default":
            return "default"
        return "using" if self.declared.form == "using" else "estimand"

    @property
    def noun(self) -> str:
        return self.declared._noun or f"`{self.name}`"

    @property
    def named(self) -> tuple[str, str]:
        """What the results call its estimator and inference, where no `using` or `inference` clause does."""
        return self.declared._named or (self.name, "sandwich")

    @property
    def models_treatment(self) -> bool:
        """The treatment is among its model's terms."""
        return self.declared.form == "model"

    @property
    def model_word(self) -> str:
        return "model" if self.models_treatment else "adjust"

    @property
    def tests(self) -> Mapping[str, Test]:
        """Its own. They hide installed ones of the same names."""
        return self.declared._tests

    @property
    def gives_effects(self) -> bool:
        """Its rows are treatment effects, and not a model's coefficients: they can be plotted together, tested by any
        installed test, and shown in a blind run."""
        return not self.tests

    @property
    def has_truth(self) -> bool:
        """A simulation can find its true values, from the estimand's formula or else from its own `truth`."""
        own = self.declared.truth is not None or hasattr(self.declared, "true_effects")
        return self.is_formula or self.chosen_by == "using" or own

    @property
    def models_visits(self) -> bool:
        return self.declared._models_visits

    @property
    def models_missing(self) -> bool:
        """It accounts for missing outcomes itself."""
        return self.is_formula or self.models_visits or bool(self.declared._models_missing)

    @property
    def weights_for_missing(self) -> bool:
        """It is run on those who have the outcome, weighted to stand for everyone."""
        takes = "weights" in self.declared.allows and "missing" not in self.declared.refuses
        return takes and not self.models_missing

    @property
    def keeps_missing_outcomes(self) -> bool:
        return self.models_missing or self.weights_for_missing

    @property
    def why_not_missing(self) -> str:
        """The reason, where it cannot keep missing outcomes."""
        return self.declared.refuses.get("missing", "it does not declare that it takes weights").partition("; ")[0]
