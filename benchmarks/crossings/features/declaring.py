"""How a feature is declared, and the combinations that are not valid."""

from __future__ import annotations

from collections.abc import Callable

from benchmarks.crossings.recipe import Feature, Recipe

FEATURES: list[Feature] = []
BARRED = {
    **{
        f"imputed visits {strategy} {dropout}": "it is not known whether those who left had the event"
        for strategy in ("fixes", "by_hand")
        for dropout in ("by_history", "by_covariate", "by_uptake")
    },
    "distribution by_history modelled": "sequential regression gives no whole distribution",
    "fixes visits by_covariate": "those who left before an event need `sequential`",
    "by_hand visits gformula": "the sequential regressions would need products",
    "distribution gformula default": "its default is the bootstrap, which is the other plan",
    "distribution gformula imputed": "its bootstrap would impute each resample anew, which takes too long here",
    "learned gformula binary": "a logistic model of the last stage leaves the earlier ones not logistic",
    "learned gformula fixes": "nor is a value that is fixed linear in a mediator or a history",
    "learned gformula by_hand": "nor is a value that is fixed linear in a mediator or a history",
    **{
        f"{spread} fixes by_history gformula": "a fixed value leaves no constant variance, and the run warns"
        for spread in ("variance_ratio", "scaled_mean")
    },
    "matching by_covariate default": "a matched set needs its outcomes",
    "ordinal gformula": "a shift model does not fit three levels",
    "distribution fixes gformula": "nor does it fit a value that is fixed",
    "distribution by_hand gformula": "nor does it fit a value that is fixed",
}
Build = Callable[[Recipe], object]


def feature(axis: str, name: str, tags: str = "", needs: str = "", bars: str = "") -> Callable[[Build], Build]:
    def register(build: Build) -> Build:
        wanted = tuple(frozenset(each.split("|")) for each in needs.split())
        FEATURES.append(Feature(axis, name, frozenset([name, *tags.split()]), wanted, frozenset(bars.split()), build))
        return build

    return register


def nothing(recipe: Recipe) -> None:
    pass
