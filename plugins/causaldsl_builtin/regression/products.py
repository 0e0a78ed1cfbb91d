"""Which coefficient `conditional` reports: the treatment's, or with `term = A:week` that of a product with it."""

from __future__ import annotations

from causaldsl.kit import Mention, Outline, joined


def reported_term(outline: Outline) -> Mention:
    return outline._listed["term"][0] if outline._listed else next(each for each in outline.terms if each.has_treatment)


def check_treatment_terms(outline: Outline) -> None:
    name, own = outline.treatment.text, [term for term in outline.terms if term.has_treatment]
    if not own:
        raise outline.refuse(f"the model has no term for the treatment `{name}`", f"add `{name}` to it")
    if len(alone := [term for term in own if len(term.parts) == 1]) > 1:
        raise outline.refuse("the treatment is in the model twice", f"keep `{name}` alone", alone[1])
    products = [term for term in own if len(term.parts) > 1]
    if not outline._listed:
        for product in products:
            cure = f"to report the product's, add `term = {product.text}`; for an effect in each subgroup, remove the "
            cure += "product, and add `by` and `test homogeneity`"
            raise outline.refuse(f"with `{product}`, the treatment has no single coefficient", cure, product)
        return
    listed, example = outline._listed["term"], f"write `term = {own[-1].text}`"
    if len(listed) != 1 or not listed[0].has_treatment:
        raise outline.refuse("`term` must name one term that holds the treatment", example, *listed[:1])
    present = [set(each.parts) for each in outline.terms]
    if set(listed[0].parts) not in present:
        raise outline.refuse(f"the model has no term `{listed[0]}`", f"add it, or {example}", listed[0])
    for product in products:
        if set(rest := [each for each in product.parts if not each.is_treatment]) not in present:
            partner = ":".join(each.text for each in rest)
            cause = f"without `{partner}`, the coefficient of `{product}` is no comparison of the arms"
            raise outline.refuse(cause, f"add `{partner}` to the model", product)


def product_words(outline: Outline, measure: str, is_ratio: bool) -> str:
    """What the coefficient that `term` names is, as a noun phrase without its article."""
    if not outline._listed:
        return ""
    parts = reported_term(outline).parts
    within = (each for each in outline.terms if set(each.parts) > set(parts))
    held = joined(dict.fromkeys(part.words for each in within for part in each.parts if part not in parts))
    where = f" at 0 of {held}" if held else ""
    if not (others := joined(each.words for each in parts if not each.is_treatment)):
        return measure + where
    change = f"factor by which the {measure} changes" if is_ratio else f"change in the {measure}"
    return f"{change} with each unit of {others}{where}"
