"""The built-in problems: one TOML file each."""

from pathlib import Path

FOLDER = Path(__file__).parent


def problem_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))
