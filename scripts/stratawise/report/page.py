"""A report as one HTML file, with its figures inside it and beside it."""

import base64
import io
import re
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from stratawise import __version__
from stratawise.files.atomic import write_bytes, write_text
from stratawise.report import wording

_CELL = re.compile(r"<t[hd][ >].*?</t[hd]>", re.DOTALL)
_TEMPLATES = Path(__file__).with_name("templates")
# Named here so that the workflow reruns the reports when they change.
SHARED_TEMPLATES = ("base.html", "parts.html", "report.css", "map.js")


@dataclass
class Page:
    """`stamp` is printed on every figure, so that a copy of one still says what it shows."""

    report: Path
    figures: Path
    stamp: str = ""
    images: dict[str, bytes] = field(default_factory=dict)

    def figure(self, name: str, figure: Figure) -> str:
        """Keep a figure, and return its address within the page."""
        if self.stamp:
            figure.suptitle(self.stamp, x=0.995, ha="right", fontsize=8, color="#b00020")
        content = io.BytesIO()
        figure.set_dpi(130)
        # `savefig` would draw it twice.
        canvas: Any = FigureCanvasAgg(figure)
        canvas.print_png(content, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
        self.images[re.sub(r"[^\w.\-]", "_", name)] = content.getvalue()
        return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()

    def write(self, template: str, **context: Any) -> None:
        environment = Environment(
            loader=FileSystemLoader(_TEMPLATES),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.globals.update(say=wording, version=__version__, plotly_source=_plotly_source)
        environment.filters["without_blank_columns"] = _without_blank_columns
        environment.filters["split_place"] = lambda place: place.rsplit(" ", 1)
        html = environment.get_template(template).render(context)
        self.figures.mkdir(parents=True, exist_ok=True)
        for name, content in self.images.items():
            write_bytes(self.figures / f"{name}.png", content)
        write_text(self.report, html)


def _without_blank_columns(table: str) -> Markup:
    """The rows of a table, less the columns that hold nothing but dashes."""
    header, *rows = (_CELL.findall(row) for row in table.split("</tr>")[:-1])
    used = [
        any(re.sub("<.*?>", "", cell).strip(wording.DASH + " ") for cell in column)
        for column in zip(*rows, strict=False)
    ]
    place = iter(range(len(header) * (len(rows) + 1)))
    if all(used) or len(used) != len(header):
        return Markup(table)
    return Markup(_CELL.sub(lambda cell: cell[0] * used[next(place) % len(header)], table))


def _plotly_source() -> str:
    """The script from plotly's wheel, without the time that importing plotly takes."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data/plotly.min.js").read_text(encoding="utf-8")
