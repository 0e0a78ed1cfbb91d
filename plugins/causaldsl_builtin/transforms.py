"""`asinh`, `percentile` and `winsorize`: what field experiments do to skewed variables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError
from causaldsl._language.options import keywords_of, read_value
from causaldsl._language.printer import show
from causaldsl._language.syntax import Applied, Call, Keyword, Node, Number
from causaldsl._model.declarations import Option

if TYPE_CHECKING:
    from causaldsl._bind.expressions import Evaluator
    from causaldsl._data.table import Column
    from causaldsl._documents.prose import Prose
    from causaldsl._language.scope import Scope
    from causaldsl._numerics.arrays import Array

_SHARE = Option("number", minimum=0, maximum=1)


def _shares(call: Call, keys: tuple[str, ...], form: str, scope: Scope) -> dict[str, float]:
    """The arguments after the variable, given by name or in order."""
    named = {key: each.value for key, each in keywords_of(call, keys, None).items()}
    in_order = dict(zip(keys, call.positional[1:], strict=False))
    if not 0 < len(call.positional) <= len(keys) + 1 or not (named or in_order) or named.keys() & in_order:
        raise PlanError(f"these are not the arguments of `{call.name}`", call.span, f"write `{form}`")
    return {key: read_value(node, _SHARE, key, scope) for key, node in (in_order | named).items()}


def _cuts(node: Call, evaluate: Evaluator) -> Array:
    """The quantiles that the call names, as R's `quantile` has them by default, over the whole population."""
    import numpy as np

    numbers = (each.value if isinstance(each, Keyword) else each for each in node.items[1:])
    shares = [each.value for each in numbers if isinstance(each, Number)]
    values = evaluate.in_population(node.items[0])
    seen = values[~np.isnan(values)]
    return np.quantile(seen, shares) if len(seen) else np.full(len(shares), np.nan)


@dataclass(frozen=True)
class Asinh:
    """log(x + √(x² + 1)), which is near log 2x for large x and has a value at 0."""

    def read(self, call: Call, scope: Scope) -> Node:
        if len(call.items) != 1:
            raise PlanError(f"`asinh` takes 1 argument, not {len(call.items)}", call.span, "write `asinh(x)`")
        return Applied((scope.value(call.items[0]),), call.name, self, span=call.span)

    def column(self, node: Call, evaluate: Evaluator) -> Column:
        import numpy as np

        from causaldsl._data.table import Column

        return Column(np.arcsinh(evaluate.numbers(node.items[0])))

    def assumptions(self, prose: Prose) -> Iterator[str]:
        yield (
            "Where the outcome can be 0, an effect on its inverse hyperbolic sine depends on the outcome's units, and "
            f"is not read as a percentage{prose.citations.cite('Chen and Roth (2024)')}."
        )


@dataclass(frozen=True)
class Percentile:
    """One number for every row: the variable's quantile."""

    def read(self, call: Call, scope: Scope) -> Node:
        share = _shares(call, ("q",), "percentile(x, 0.5)", scope)["q"]
        return Applied((scope.value(call.positional[0]), Number(share)), call.name, self, span=call.span)

    def column(self, node: Call, evaluate: Evaluator) -> Column:
        import numpy as np

        from causaldsl._data.table import Column

        return Column(np.full(evaluate.rows, _cuts(node, evaluate)[0]))

    def assumptions(self, prose: Prose) -> Iterator[str]:
        yield "A percentile is taken from all the arms together, without weights, and is then held fixed."


@dataclass(frozen=True)
class Winsorize:
    """The variable, with what lies beyond two of its quantiles set to them."""

    def read(self, call: Call, scope: Scope) -> Node:
        shares = {"lower": 0.0, "upper": 1.0} | _shares(call, ("lower", "upper"), "winsorize(x, upper = 0.99)", scope)
        if shares["lower"] >= shares["upper"]:
            cure = f"write `winsorize({show(call.positional[0])}, lower = 0.01, upper = 0.99)`"
            raise PlanError("`lower` must be below `upper`", call.span, cure)
        if shares["lower"] > 0.5 or shares["upper"] < 0.5:
            cure = "each is a quantile: to cap the top 1%, write `upper = 0.99`"
            raise PlanError("this would give most of the rows one value", call.span, cure)
        options = (Keyword(Number(share), key) for key, share in shares.items())
        return Applied((scope.value(call.positional[0]), *options), call.name, self, span=call.span)

    def column(self, node: Call, evaluate: Evaluator) -> Column:
        import numpy as np

        from causaldsl._data.table import Column

        # A share of 0 or 1 cuts nothing, even from values that the population does not show.
        uncut = [each.value in (Number(0.0), Number(1.0)) for each in node.keywords]
        low, high = np.where(uncut, (-np.inf, np.inf), _cuts(node, evaluate))
        return Column(np.clip(evaluate.numbers(node.items[0]), low, high))

    def assumptions(self, prose: Prose) -> Iterator[str]:
        yield (
            "The effect is on the winsorised outcome, so it leaves out any change beyond the cuts. Those are taken "
            "from all the arms together, without weights, and are then held fixed."
        )
