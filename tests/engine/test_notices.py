import ast
import re
from pathlib import Path
from typing import get_args

from engine.notices import Noticed, Severity, caution, note, worst

ROOT = Path(__file__).parents[2]


def made_in_the_source():
    for path in (*(ROOT / "engine").rglob("*.py"), *(ROOT / "service").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            maker = isinstance(node, ast.Call) and getattr(node.func, "id", None)
            assert maker != "Notice" or path.name == "notices.py", f"{path} hides a code"
            if maker in get_args(Severity):
                yield ast.literal_eval(node.args[0]), maker


def test_the_manual_lists_exactly_the_codes_and_severities_that_are_given():
    page = (ROOT / "docs" / "notices.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \| ([a-z, ]+) \| ", page, re.MULTILINE)
    listed = [(code, severity) for code, cell in rows for severity in cell.split(", ")]
    assert sorted(listed) == sorted(set(made_in_the_source()))


def test_warnings_are_the_messages_and_survive_a_round_trip():
    result = Noticed(notices=[note("a", "First."), caution("b", "Second.")])
    assert result.model_dump()["warnings"] == ["First.", "Second."]
    assert Noticed.model_validate_json(result.model_dump_json()) == result


def test_a_warning_of_the_first_release_is_uncoded():
    assert Noticed.model_validate({"warnings": ["Old."]}).notices == [caution("uncoded", "Old.")]


def test_the_worst_severity():
    assert worst(["note", "unreliable", "caution"]) == "unreliable"
    assert worst(["caution", "note"]) == "caution"
    assert worst([]) is None
