"""The schema of a problem file, and the tables that it refers to."""

from typing import Annotated, Any, TypeVar

from pydantic import Field

from wdsenv.decisions import DECISIONS, routed
from wdsenv.decisions.catalogs import Catalog, PumpCatalog, Reference
from wdsenv.errors import InputError, located, unknown
from wdsenv.loadings.spec import Limits, Loading, Simulation
from wdsenv.metrics.base import Parameters
from wdsenv.problem.source import Source
from wdsenv.schema import validate
from wdsenv.tables import read_columns

FORMAT = 1
C = TypeVar("C", bound=Catalog)


class ProblemSpec(Parameters):
    """A problem file without its tables of decisions."""

    format: int = FORMAT
    title: str = ""
    assumptions: list[str] = []
    network: str
    objectives: Annotated[list[str], Field(min_length=1, max_length=10)]
    simulation: Simulation = Simulation()
    constraints: Limits = Limits()
    loadings: Annotated[list[Loading], Field(min_length=1, max_length=1000)] = [
        Loading(name="normal")
    ]
    catalogs: dict[str, dict[str, Any]] = {}
    control: dict[str, Any] | None = None  # makes it a control task; see wdsenv.control


def read_spec(document: dict[str, Any]) -> tuple[ProblemSpec, dict[str, list[Any]]]:
    """The problem's settings, and its tables of decisions."""
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"format {document['format']!r} needs a newer wdsenv; this one reads {FORMAT}"
        )
    known = [*ProblemSpec.model_fields, *DECISIONS]
    for key in document:
        if key not in known:
            raise unknown("key", key, known)
    spec = validate(ProblemSpec, {k: v for k, v in document.items() if k not in DECISIONS})
    tables = {}
    for name, given in document.items():
        if name in DECISIONS:
            listed = given if isinstance(given, list) else [given]
            tables[name] = [
                validate(DECISIONS[name].spec, t, f"{name} #{k}") for k, t in enumerate(listed, 1)
            ]
    names = [name if ":" in name else name.lower() for name in spec.objectives]
    spec = spec.model_copy(update={"objectives": names})
    if len(set(spec.objectives)) < len(spec.objectives):
        raise InputError("objectives: one is named twice")
    if spec.loadings[0].has_incidents:  # the objectives need a loading without fires and bursts
        spec = spec.model_copy(update={"loadings": [Loading(name="normal"), *spec.loadings]})
    if spec.loadings[0].final or spec.loadings[0].outage_h:
        raise InputError("the first loading is the normal one: it cannot be final or an outage")
    return spec, routed(tables)


def read_catalog(source: Source, spec: ProblemSpec, kind: type[C], reference: Reference) -> C:
    """The catalogue that a table names: inline, in [catalogs], or in a CSV file or workbook."""
    if isinstance(reference, dict):
        return validate(kind, reference, "catalog")
    if reference in spec.catalogs:
        return validate(kind, spec.catalogs[reference], f"catalogs {reference}")
    if "." not in reference or kind is PumpCatalog:
        raise unknown("catalog", reference, spec.catalogs)
    required = [name for name, field in kind.model_fields.items() if field.is_required()]
    optional = kind.model_fields.keys() - required
    columns = read_columns(source.read(reference), reference, required, optional)
    with located(reference):
        return validate(kind, columns)
