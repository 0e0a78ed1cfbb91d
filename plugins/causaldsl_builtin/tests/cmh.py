"""`test cmh`: the Cochran-Mantel-Haenszel test of a 0/1 outcome."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl import CausalDSLError, Option, Test
from causaldsl.kit import Outline, TestResult, counted, sentences

if TYPE_CHECKING:
    from causaldsl.kit import Array, Observations


def cmh(rows: Observations, exact: bool, bins: int | None = None) -> TestResult:
    """(sum of a - E a)^2 / sum of var a, for each stratum's treated events a (Mantel and Haenszel 1959).

    The moments are hypergeometric, with no continuity correction. The estimate is the common odds ratio.
    """
    import numpy as np
    from scipy import special

    rows._require_binary()
    y, arm, stratum = rows.y, rows.arm, _strata(rows, bins)
    counts = np.array([np.bincount(stratum, each) for each in (None, arm, y, arm * y)], dtype=float)
    both_arms = (counts[1] > 0) & (counts[1] < counts[0])
    if lost := int(counts[0, ~both_arms].sum()):
        cure = "" if bins else "; for a continuous variable, add `bins = 5`"
        rows.warn(f"`cmh` learns nothing from {counted(lost, 'row')} in strata that hold one arm{cure}")
    size, treated, events, hits = counts[:, both_arms]
    variance = float((treated * (size - treated) * events * (size - events) / (size**2 * (size - 1))).sum())
    if variance == 0:
        return TestResult(p_value=1.0, detail="fails to reject: no stratum has both arms and both outcomes")
    statistic = float((hits - treated * events / size).sum() ** 2 / variance)
    discordant = float(((treated - hits) * (events - hits) / size).sum())
    concordant = float((hits * (size - treated - events + hits) / size).sum())
    limits = (_exact_interval if exact else _interval)(size, treated, events, hits, rows.alpha)
    return TestResult(
        statistic,
        1,
        exact_p(size, treated, events, int(hits.sum())) if exact else float(special.chdtrc(1, statistic)),
        contrast="common odds ratio",
        estimate=concordant / discordant if discordant else None,
        detail=f"{'exact, ' if exact else ''}in {len(size):,} {'stratum' if len(size) == 1 else 'strata'}",
        lower=limits[0],
        upper=limits[1],
    )


def _interval(size: Array, treated: Array, events: Array, a: Array, alpha: float) -> tuple[float | None, float | None]:
    """From the variance of the log odds ratio of Robins, Breslow and Greenland (1986). It has none at 0 or infinity."""
    import numpy as np
    from scipy import special

    b, c, d = treated - a, events - a, size - treated - events + a
    r, s, p = a * d / size, b * c / size, (a + d) / size
    if not r.sum() or not s.sum():
        return None, None
    parts = r / r.sum() + s / s.sum()
    reach = -special.ndtri(alpha / 2) * np.sqrt(parts @ (p / r.sum() + (1 - p) / s.sum()) / 2)
    return float(r.sum() / s.sum() / np.exp(reach)), float(r.sum() / s.sum() * np.exp(reach))


def _exact_interval(size: Array, treated: Array, events: Array, a: Array, alpha: float) -> tuple[float, float | None]:
    """The odds ratios under which neither tail of the total of treated events is below alpha / 2."""
    import numpy as np
    from scipy import optimize, special

    products = (a * (size - treated - events + a) / size).sum(), ((treated - a) * (events - a) / size).sum()
    near = float(np.log((products[0] + 0.5 / size.max()) / (products[1] + 0.5 / size.max())))
    chances, least = _totals(size, treated, events, near)
    gaps, logs = np.arange(len(chances)) + least - a.sum(), np.log(chances)

    def limit(tail: Array) -> float:
        def excess(shift: float) -> float:
            tilted = logs + shift * gaps
            return float(special.logsumexp(tilted[tail]) - special.logsumexp(tilted) - np.log(alpha / 2))

        return float(np.exp(near + optimize.brentq(excess, -200, 200)))

    return limit(gaps >= 0) if products[0] else 0.0, limit(gaps <= 0) if products[1] else None


def _strata(rows: Observations, bins: int | None) -> Array:
    """Codes of the crossed variables. `bins` cuts at its quantiles each number that has more values than that."""
    import numpy as np

    if not bins:
        return np.zeros_like(rows.arm) if rows.stratum is None else rows.stratum
    long = [is_number and len(np.unique(values)) > bins for values, is_number in rows._variables]
    if not any(long):
        message = f"`bins` has no effect: no variable of `cmh` is a number with more than {bins} values"
        raise CausalDSLError(message, help="remove it")
    columns = [
        np.digitize(values, np.quantile(values, np.arange(1, bins) / bins)) if cut else values
        for (values, _), cut in zip(rows._variables, long, strict=True)
    ]
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def _totals(size: Array, treated: Array, events: Array, log_ratio: float = 0.0) -> tuple[Array, int]:
    """Given every stratum's margins and the odds ratio: the chance of each total of treated events, and the first."""
    import numpy as np
    from scipy import special

    chances, least = np.ones(1), 0
    for n, m, k in zip(size, treated, events, strict=True):
        a = np.arange(max(0, m + k - n), min(m, k) + 1)
        logs = log_ratio * a - special.gammaln(np.array([a, m - a, k - a, n - m - k + a]) + 1).sum(axis=0)
        chances = np.convolve(chances, np.exp(logs - logs.max()))
        chances /= chances.sum()
        first, last = np.flatnonzero(chances > 1e-290)[[0, -1]]
        chances, least = chances[first : last + 1], least + int(a[0] + first)
    return chances, least


def exact_p(size: Array, treated: Array, events: Array, observed: int) -> float:
    """Given every stratum's margins, the chance of a total of treated events that is no likelier than the one seen."""
    chances, least = _totals(size, treated, events)
    seen = chances[observed - least] if 0 <= observed - least < len(chances) else 0.0
    return min(1.0, float(chances[chances <= seen * (1 + 1e-7)].sum()))


def _check(outline: Outline, exact: bool, bins: int | None = None) -> None:
    if any(each.label == "cmh" and "bins" in each.text and not each.parts for each in outline._tests):
        raise outline.refuse("`bins` has no variable to cut", "write `cmh(V, bins = 5)`")


def _hypothesis(measure: str, null: float | None, scale: str, exact: bool, bins: int | None = None) -> str:
    return sentences(
        bins and f"Strata are formed from {bins} bins of each continuous variable.",
        f"The null hypothesis, tested {'exactly' if exact else 'by chi-square'}, is of no effect in any stratum.",
    )


CMH = Test(
    cmh,
    options={"bins": Option("integer", minimum=2, maximum=1000), "exact": Option("flag", False)},
    reads="rows",
    stratified=True,
    sides=2,
    _hypothesis=_hypothesis,
    description="a Cochran–Mantel–Haenszel test",
    _check_plan=_check,
)
