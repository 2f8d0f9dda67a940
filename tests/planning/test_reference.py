import doctest
import re
from pathlib import Path

from railslice import planning

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "reference/python.md").read_text(encoding="utf-8")


def test_the_examples_run_as_shown():
    blocks = re.findall(r"^```(python|pycon)\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
    assert sum(map(bool, blocks[0][1].splitlines())) == 5
    names, runner = {}, doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        else:
            session = doctest.DocTestParser().get_doctest(code, names, "python.md", None, 0)
            assert runner.run(session, clear_globs=False).failed == 0
            names = session.globs


def test_the_whole_public_surface_is_documented():
    names = [*planning.__all__, *planning.solvers.__all__, *planning.risk.__all__]
    for owner in planning.Planner, planning.Snapshot:
        names += [name for name in vars(owner) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"`(\w+\.)?{name}\b", PAGE)] == []
