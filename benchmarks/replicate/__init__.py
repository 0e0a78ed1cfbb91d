"""Reproduce the papers' simulation studies: `python -m benchmarks.replicate [PAPER...] [--scale F] [--jobs N]`.

Each paper is a module named in PAPERS. It holds the published figures, and one function:

    def tables(simulate: Simulator) -> Iterator[tuple[str, Table]]

`simulate("kennedy", n=200, draws=1000, scenario=None, set={"lambda": 0})` runs specs/papers/kennedy.cdsl once, and
gives a Study whose `estimate` and `test` pick out a Figure. `beside(figure, "11.4%", draws=1000)` makes the cell that
sets it beside the published one, and `target(figure, low, high)` the cell that holds it to a target.

Each table comes with the name of a region in docs/validation/PAPER.md or docs/validation.md: the lines between
`<!-- table NAME -->` and `<!-- end -->`. It is printed, and unless the scale is below 1 it is written there.

A finished study is kept as JSON in build/replication/ and is not run again until its plan or the source changes,
so an interrupted run resumes.
"""

PAPERS = ("kennedy", "boileau", "wei", "zhang", "rosenblum")
