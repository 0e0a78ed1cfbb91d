import pytest

from causaldsl._base.errors import PlanError
from causaldsl._language.layout import WIDTH, laid_out

CASES = {
    "": "",
    "\n\n  # only a comment\n\n": "# only a comment\n",
    "a:ate(Y1 .. Y3|control,q=-.5)~adjust(a : b+c*d,( a+b ) ^ 2)test x,y by V": (
        "a: ate(Y1..Y3 | control, q = -.5) ~ adjust(a:b + c * d, (a + b)^2)\n    test x, y\n    by V\n"
    ),
    "treatment G(treated=“T”)\r\n\r\n\r\ndesign randomized (p=2/3)\rmissing (outcome=drop)": (
        'treatment G (treated = "T")\n\ndesign randomized(p = 2 / 3)\nmissing(outcome = drop)\n'
    ),
    "let z=not(a≥−1)and b not in(1,2)or 2^-x- -y": "let z = not (a >= -1) and b not in (1, 2) or 2^-x - -y\n",
    "ate(by)∼adjust(test)within(old:role>1,'a b':`x#y`<2)": (
        "ate(by) ~ adjust(test)\n    within(old: role > 1, 'a b': `x#y` < 2)\n"
    ),
    "  estimand e(Y)=-mean(Y|treated)with(null=0)\n  # next\n  seed 1": (
        "estimand e(Y) = -mean(Y | treated)\n    with(null = 0)\n# next\nseed 1\n"
    ),
    "ate(Y) ~ adjust(a, # one\n# two\nb)\n # three\n\n role primary # four\n  # five\n# six\nseed 1 # seven": (
        "ate(Y) ~ adjust(a,  # one\n        # two\n        b)\n    # three\n    role primary  # four\n"
        "    # five\n# six\nseed 1  # seven\n"
    ),
    "scenario s(k=1)\n\tunobserved U,V~normal(0,\n1)per site\n\n\t# note\n\tY=U\n\t\t+k": (
        "scenario s(k = 1)\n    unobserved U, V ~ normal(0, 1) per site\n\n    # note\n    Y = U + k\n"
    ),
}


@pytest.mark.parametrize("text", CASES)
def test_layout(text):
    assert laid_out(text, "x") == CASES[text]
    assert laid_out(CASES[text], "x") == CASES[text]


def test_long_lists_wrap_between_their_items():
    terms = ", ".join(f"spline(covariate{number}, df = 4)" for number in range(20))
    lines = laid_out(f"let X = {terms}", "x").splitlines()
    assert max(map(len, lines)) <= WIDTH
    assert all(line.startswith("    spline(") for line in lines[1:])
    assert " ".join(map(str.strip, lines)) == f"let X = {terms}"


def test_a_syntax_error_is_reported_and_nothing_is_dropped():
    with pytest.raises(PlanError, match="x:2"):
        laid_out("seed 1\nate(Y) ~ adjust(X", "x")
