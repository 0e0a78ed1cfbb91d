"""A check shared by the tests that need each group's own rows."""

from causaldsl.kit import Outline


def refuse_curves(outline: Outline) -> None:
    if "curve" in outline.features:
        cause = "this test needs each group's own rows, so it cannot test the points of a curve"
        raise outline.refuse(cause, "form subgroups with `within`")
