"""The methods of `multiplicity`, and what the documents say of each."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class FamilyMethod:
    title: str
    words: str
    reference: str = ""
    rate: str = "family-wise error rate"
    assumes: str = ""
    ordered: bool = False
    """The members stand in the order in which they are written."""
    is_graph: bool = False
    """It is a weighted Bonferroni procedure, so each member has a level of its own at every step."""


_DISCOVERIES = "false discovery rate"
_POSITIVE = "This supposes that the test statistics are independent or positively dependent."
METHODS = {
    "bonferroni": FamilyMethod("Bonferroni", "the Bonferroni correction", is_graph=True),
    "holm": FamilyMethod("Holm", "Holm's step-down procedure", "Holm (1979)", is_graph=True),
    "bh": FamilyMethod(
        "Benjamini-Hochberg", "the Benjamini–Hochberg procedure", "Benjamini and Hochberg (1995)", _DISCOVERIES
    ),
    "sequence": FamilyMethod(
        "fixed sequence",
        "testing in that fixed order, stopping at the first hypothesis that is not rejected",
        ordered=True,
        is_graph=True,
    ),
    "hochberg": FamilyMethod("Hochberg", "Hochberg's step-up procedure", "Hochberg (1988)", assumes=_POSITIVE),
    "hommel": FamilyMethod("Hommel", "Hommel's procedure", "Hommel (1988)", assumes=_POSITIVE),
    "sharpened": FamilyMethod(
        "sharpened q-values",
        "the two-stage procedure, whose q-values can be smaller than the p-values",
        "Benjamini, Krieger and Yekutieli (2006)",
        _DISCOVERIES,
        "This is proved for independent tests.",
    ),
    "max_t": FamilyMethod(
        "step-down largest statistic",
        "a step-down test of the largest statistic, which allows for the correlations of the estimates",
        "Hothorn, Bretz and Westfall (2008)",
    ),
    "graph": FamilyMethod("graph", "a graphical procedure", "Bretz et al. (2009)", ordered=True, is_graph=True),
}
