from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[2]
MOST_FILES = 14


def test_no_source_folder_is_crowded():
    counts = Counter(
        path.parent.relative_to(ROOT).as_posix()
        for package in ("engine", "service", "sdk/volcast_client")
        for path in (ROOT / package).rglob("[!.]*")
        if path.is_file() and "__pycache__" not in path.parts
    )
    assert counts["engine/models"] > 0
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}
