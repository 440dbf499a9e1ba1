"""Filling in a page, with its scripts inside so that it works offline."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import jinja2


def render(template: str, scripts: Sequence[str], **values: object) -> str:
    """Fill in an HTML template. Users' text is escaped.

    Args:
        template: Its path, from this folder.
        scripts: The paths of the page's own scripts, which follow Plotly's.
        **values: What the template refers to.

    Returns:
        The page.
    """
    plotly = find_spec("plotly")  # its script is needed, not its slow import
    assert plotly and plotly.origin
    folders = [Path(__file__).parent, Path(plotly.origin).parent / "package_data"]
    loader = jinja2.FileSystemLoader(folders)
    environment = jinja2.Environment(loader=loader, autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    sources = [loader.get_source(environment, name)[0] for name in ("plotly.min.js", *scripts)]
    return environment.get_template(template).render(scripts=sources, **values)
