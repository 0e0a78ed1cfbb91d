"""`using`, `inference` and `test`. What the first two may hold is for the analysis's procedure to say."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import Collector, PlanError
from causaldsl._language.choices import EstimatorChoice, InferenceChoice, TestChoice
from causaldsl._language.clause import Clause
from causaldsl._language.context import Context
from causaldsl._language.differences import option_changes, records_changes, value_changes
from causaldsl._language.options import as_call, only_item
from causaldsl._language.procedures import compiler_of
from causaldsl._language.records import Record, Word
from causaldsl._language.syntax import Call, Phrase
from causaldsl._language.tests import compile_test

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.hooks import Run
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._inference.joint import Joint

_NOUNS = {
    "outcome": "outcome model",
    "propensity": "propensity model",
    "missingness": "missingness model",
    "censoring": "censoring model",
    "second_moment": "second-moment model",
}


class Using(Clause[Record]):
    word, order, reads_estimand, topic = "using", 300, True, None

    @classmethod
    def read(cls, phrase: Phrase | None, context: Context) -> Self | None:
        estimator = compiler_of(context.analysis.procedure).estimator(only_item(phrase) if phrase else None, context)
        return cls(estimator) if estimator else None

    @classmethod
    def default(cls, context: Context) -> Self | None:
        return cls.read(None, context)

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        if old is None or new is None:
            yield from value_changes("estimator", old.value if old else None, new.value if new else None)
        else:
            yield from value_changes("estimator", Word(old.value.name), Word(new.value.name))
            yield from option_changes("", old.value, new.value, _NOUNS)

    def authored(self) -> None:
        return None

    @property
    def _trim(self) -> float | None:
        return self.value.trim if isinstance(self.value, EstimatorChoice) else None

    def before(self, bound: Bound, runtime: Runtime) -> Bound:
        if self._trim is None:
            return bound
        from causaldsl_builtin.clauses.trimming import trimmed

        return trimmed(bound, self._trim, runtime)

    def asked(self) -> Self | None:
        """Trimming changes the population."""
        return self.holding(EstimatorChoice("", trim=self._trim, folds=1, repeats=1)) if self._trim else None


class Inference(Clause[InferenceChoice]):
    word, order, reads_estimand, topic = "inference", 310, True, None
    depth = 1

    @classmethod
    def read(cls, phrase: Phrase | None, context: Context) -> Self | None:
        inference = compiler_of(context.analysis.procedure).inference(only_item(phrase) if phrase else None, context)
        return cls(inference) if inference else None

    @classmethod
    def default(cls, context: Context) -> Self | None:
        return cls.read(None, context)

    def authored(self) -> None:
        return None

    def around(self, run: Run, bound: Bound, runtime: Runtime, errors: bool) -> Joint:
        point = run(bound, runtime, errors)
        if not (errors and self.value.reps):
            return point
        from causaldsl_builtin.repeaters.bootstrap import bootstrap

        return bootstrap(point, run, bound, self.value.reps, runtime)


class Tests(Clause[tuple[TestChoice, ...]]):
    word, order, reads_estimand, accumulates, topic = "test", 320, True, True, "tests"

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        collector, tests = Collector(), []
        for node in phrase.items:
            with collector.step():
                test = compile_test(as_call(node, "a test"), context)
                if test in tests:
                    raise PlanError(f"`{test.name}` is asked for twice", node.span, "remove one")
                tests.append(test)
        collector.finish()
        return cls(tuple(sorted(tests, key=str)))

    @classmethod
    def default(cls, context: Context) -> Self | None:
        name = next(iter(context.analysis.procedure.tests), None)
        return cls((compile_test(Call((), name), context),)) if name else None

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        return records_changes("test", old.value if old else (), new.value if new else ())

    def words(self, prose: Prose) -> str:
        return prose.hypotheses
