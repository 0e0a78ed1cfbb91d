"""`%%causaldsl`: a notebook cell that is a plan."""

from __future__ import annotations

from typing import Any

from IPython.core.magic import Magics, cell_magic, magics_class, no_var_expand
from IPython.core.magic_arguments import argument, magic_arguments, parse_argstring

from causaldsl._api import compile
from causaldsl._base.errors import CausalDSLError, suggest


class CellError(CausalDSLError):
    """Stops the notebook, and shows the message without Python's traceback."""

    def _render_traceback_(self) -> list[str]:
        return str(self).split("\n")


@magics_class
class PlanMagics(Magics):
    @magic_arguments()
    @argument("--data", metavar="NAME", help="a variable that holds a table, or a file; by default the plan's own file")
    @argument("--out", metavar="NAME", help="keep the results, or with --check the plan, in this variable")
    @argument("--check", action="store_true", help="only compile, and print the plan with its defaults")
    @argument("--blind", action="store_true", help="shuffle the treatment first")
    @argument("--jobs", type=int, metavar="N", help="processes to use; 0 for one a core")
    @no_var_expand
    @cell_magic
    def causaldsl(self, line: str, cell: str) -> Any:
        """Run the cell as an analysis plan, and show its results."""
        options = parse_argstring(self.causaldsl, line)
        assert self.shell is not None
        variables = self.shell.user_ns
        try:
            if options.out and not options.out.isidentifier():
                raise CausalDSLError(f"`{options.out}` cannot name a variable", help="write `--out results`")
            if options.out and options.out == options.data:
                raise CausalDSLError(f"`--out {options.out}` would replace the data", help="choose another name")
            plan = compile(f"\n{cell}")  # Messages count lines as the cell does.
            if options.check:
                print(*(each.render("warning") for each in plan._compiled.warnings), plan, sep="\n", end="")
                value: Any = plan
            else:
                value = plan.run(_data(options.data, variables), jobs=options.jobs, blind=options.blind)
        except CausalDSLError as error:
            raise CellError(error.problems) from None
        if options.out:
            variables[options.out] = value
        return None if options.check else value


def _data(name: str | None, variables: dict[str, Any]) -> Any:
    if name is None or not name.isidentifier():
        return name and name.strip("\"'")
    if name not in variables:
        cure = suggest(name, variables) or "define it first; a file's name goes in quotes"
        raise CausalDSLError(f"no variable named `{name}`", help=cure)
    return variables[name]
