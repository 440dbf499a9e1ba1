"""The built-in problems: one TOML file each."""

from pathlib import Path

FOLDER = Path(__file__).parent


def problem_names() -> list[str]:
    """The names of the built-in problems.

    Returns:
        Names that `load_problem` and `make` accept, in alphabetical order.
    """
    return sorted(path.stem for path in FOLDER.glob("*.toml"))
