"""What the report's maps and charts have in common. Each is a Plotly figure, as plain data."""

import re
from typing import Any

Plot = dict[str, Any]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, SKY, GREEN, ORANGE, RED, PINK = (
    "#0072B2",
    "#56B4E9",
    "#009E73",
    "#E69F00",
    "#D55E00",
    "#CC79A7",
)
GREY, PALE, INK = "#8794a1", "#c9d1d9", "#1c2530"


def plain(text: str) -> str:
    """Make a user's text safe for Plotly, which reads labels as markup.

    Args:
        text: An id or a name.

    Returns:
        The text with the characters of markup and mathematics escaped.
    """
    return re.sub(r"[&<>$]", lambda found: f"&#{ord(found[0])};", text)


def plot(traces: list[dict[str, Any]], height: int, **layout: Any) -> Plot:
    """A figure in the report's style.

    Args:
        traces: Plotly's traces.
        height: In pixels.
        **layout: Further keys of Plotly's layout.

    Returns:
        The figure.
    """
    style = {
        "height": height,
        "margin": {"l": 55, "r": 10, "t": 45, "b": 45},
        "font": {"family": "system-ui, sans-serif", "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yref": "container", "yanchor": "top"},
        "hovermode": "closest",
        "showlegend": True,
    }
    return {"data": traces, "layout": style | layout}
