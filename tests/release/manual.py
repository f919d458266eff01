"""Reads the manual's examples."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def assert_shortens(shown, answer):
    if isinstance(shown, dict):
        for name, part in shown.items():
            assert_shortens(part, answer[name])
    elif isinstance(shown, list):
        for part, whole in zip(shown, answer, strict=True):
            assert_shortens(part, whole)
    else:
        assert shown == (float(f"{answer:.4g}") if isinstance(answer, float) else answer)
