"""Installs that differ from a developer's: upgraded, read-only, or without owa-epanet."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import wdsenv
from wdsenv.files import write_atomic
from wdsenv.hydraulics import library

FORMULA = """from wdsenv.constants import FACTOR
from wdsenv.jit import compiled

@compiled
def scaled(x):
    return FACTOR * x

print(scaled(1), sum(scaled.stats.cache_hits.values()))
"""


@pytest.fixture
def install(tmp_path):
    """A small installed package, whose compiled function uses a constant of another file."""
    package = tmp_path / "wdsenv"
    package.mkdir()
    shutil.copy(Path(wdsenv.__file__).with_name("jit.py"), package)
    for name, text in {"__init__": "", "constants": "FACTOR = 2", "formula": FORMULA}.items():
        (package / f"{name}.py").write_text(text)
    return package


def run_formula(**variables):
    inherited = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", "import wdsenv.formula"]
    return subprocess.run(command, env=inherited | variables, capture_output=True, text=True)


def test_the_cache_is_used_until_an_upgrade(install):
    assert [run_formula().stdout for _ in range(2)] == ["2 0\n", "2 1\n"]
    (install / "constants.py").write_text("FACTOR = 3")
    assert run_formula().stdout == "3 0\n"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not find its cache by HOME")
def test_an_install_works_with_no_writable_folder(install):
    blocked = install / "__pycache__"
    blocked.write_text("a file, so that no folder can be made here")
    outcome = run_formula(HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert outcome.stdout == "2 0\n"
    assert "Set NUMBA_CACHE_DIR" in outcome.stderr


def test_epyts_library_is_the_fallback_and_a_choice_is_binding(monkeypatch):
    find_spec = library.find_spec
    monkeypatch.delenv("WDSENV_EPANET", raising=False)
    monkeypatch.setattr(library, "find_spec", lambda name: name == "epyt" and find_spec(name))
    assert "epyt" in Path(library._load()._name).parts
    monkeypatch.setenv("WDSENV_EPANET", "owa-epanet")
    with pytest.raises(ImportError, match="owa-epanet: not installed"):
        library._load()


def test_a_write_waits_for_a_reader_to_let_go(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [PermissionError(13, "in use, as on Windows")]

    def busy(new, old):
        if refusals:
            raise refusals.pop()
        return replace(new, old)

    monkeypatch.setattr(Path, "replace", busy)
    write_atomic(tmp_path / "result.json", "{}")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result.json", "{}")]


def test_a_checkout_recompiles_when_a_callee_changes(install):
    (install.parent / "pyproject.toml").touch()
    (install / "constants.py").write_text("FACTOR = 2  # in a file with @compiled code")
    assert [run_formula().stdout for _ in range(2)] == ["2 0\n", "2 1\n"]
    (install / "constants.py").write_text("FACTOR = 3  # in a file with @compiled code")
    assert run_formula().stdout == "3 0\n"
