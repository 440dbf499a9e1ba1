"""Where a problem comes from: its document and the files that it names. It can travel."""

import datetime
import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wdsenv import benchmarks
from wdsenv.benchmarks import data
from wdsenv.errors import located, unknown
from wdsenv.files import decode, parse_toml, read_bytes
from wdsenv.schema import lower_keys

MAX_PROBLEM_MB = 10


@dataclass
class Source:
    """A problem's tables, and each file of it that has been read, so that a run can keep them."""

    name: str
    origin: str  # what messages call it
    document: dict[str, Any]
    folder: Path = Path()
    files: dict[str, bytes] = field(default_factory=dict)
    left: dict[str, list[str]] | None = None  # items of its tables that stay as built

    def __post_init__(self) -> None:
        self.document = _without_dates(self.document)

    @classmethod
    def find(cls, name_or_path: str | Path) -> "Source":
        """The source of a built-in problem, or of a TOML file."""
        path, name = Path(name_or_path), str(name_or_path)
        if name in benchmarks.problem_names():
            path = benchmarks.FOLDER / f"{name}.toml"
        elif not (path.suffix or len(path.parts) > 1 or path.is_file()):
            raise unknown("problem", name, benchmarks.problem_names())
        text = decode(read_bytes(path, MAX_PROBLEM_MB))
        with located(name):
            return cls(path.stem, name, lower_keys(parse_toml(text)), path.resolve().parent)

    def read(self, reference: str) -> bytes:
        """The content of a file that the problem names."""
        if reference not in self.files:
            beside = os.path.normpath(self.folder / reference.replace("\\", "/"))
            path = data.locate(reference) or Path(beside)
            self.files[reference] = read_bytes(path)
        return self.files[reference]

    def with_changes(self, changes: Mapping[str, Any]) -> "Source":
        """A copy with `changes` merged into its tables. None removes a key."""
        document = _merged(self.document, lower_keys(changes))
        return Source(self.name, self.origin, document, self.folder, dict(self.files), self.left)

    def digests(self) -> dict[str, str]:
        """SHA-256 of the network file, and of the problem with all its files."""
        files = {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}
        whole = json.dumps(
            [self.document, files, self.left][: 2 + bool(self.left)], sort_keys=True
        ).encode()
        return {
            "problem": hashlib.sha256(whole).hexdigest(),
            "network": files[self.document["network"]],
        }

    def to_json(self) -> dict[str, Any]:
        """All of it, for a run's folder."""
        files = {name: content.decode("latin-1") for name, content in self.files.items()}
        return {"name": self.name, "document": self.document, "files": files} | (
            {"left": self.left} if self.left else {}
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Source":
        """The inverse of `to_json`."""
        files = {name: text.encode("latin-1") for name, text in stored["files"].items()}
        return cls(
            stored["name"],
            stored["name"],
            stored["document"],
            Path(),
            files,
            stored.get("left"),
        )


def _merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(table)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, Mapping):
            old = merged.get(key)
            merged[key] = _merged(old if isinstance(old, Mapping) else {}, value)
        else:
            merged[key] = value
    return merged


def _without_dates(value: Any) -> Any:
    """TOML's dates as text, which JSON can hold."""
    if isinstance(value, dict):
        return {key: _without_dates(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_dates(item) for item in value]
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value
