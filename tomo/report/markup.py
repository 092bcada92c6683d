"""HTML in which all text is escaped unless this module made it."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

_DOTS_PER_INCH = 150
_VOID = ("img", "input", "meta")


class Html(str):
    """Markup, as against text."""

    __slots__ = ()


def join(parts: Iterable[object]) -> Html:
    """The parts in a row; None is nothing."""
    given = (part for part in parts if part is not None)
    return Html("".join(part if isinstance(part, Html) else escape(str(part)) for part in given))


def tag(element: str, /, *children: object, **attributes: object) -> Html:
    """An element. Write ``class_`` for class, and ``aria_label`` for aria-label."""
    spelt = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for name, value in attributes.items()
        if value is not None
    )
    rest = "" if element in _VOID else f"{join(children)}</{element}>"
    return Html(f"<{element}{spelt}>{rest}")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "numbers") -> Html:
    """A table that scrolls sideways on a narrow screen."""
    head = tag("thead", tag("tr", *(tag("th", name) for name in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, class_=kind), class_="scroll")


def folded(title: str, *content: object) -> Html:
    """Content that opens on a click."""
    return tag("details", tag("summary", title), *content)


def number(value: float | None, pattern: str) -> str:
    """A number with a true minus sign, or a dash for a missing one."""
    return "–" if value is None or value != value else format(value, pattern).replace("-", "−")


def image(figure: Figure, description: str) -> Html:
    """A figure as a PNG within the page. It is drawn once: `savefig` would lay it out twice."""
    figure.set_dpi(_DOTS_PER_INCH)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    picture, content = Image.frombytes("RGBA", size, pixels), io.BytesIO()
    picture.save(content, "PNG", compress_level=4)
    source = f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
    return tag("img", src=source, alt=description, width=size[0], height=size[1])
