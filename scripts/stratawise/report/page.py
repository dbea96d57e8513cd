"""A report as one HTML file, with its figures inside it and beside it."""

import base64
import inspect
import io
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from stratawise import __version__
from stratawise.code_digest import code_digest
from stratawise.files.atomic import write_bytes, write_text
from stratawise.report import style, wording
from stratawise.report.figure_cache import cached_png

_TEMPLATES = Path(__file__).with_name("templates")
# The workflow reruns a report when a template changes that its code names, so these are named.
SHARED_TEMPLATES = ("base.html", "parts.html", "report.css", "map.js")
_DOTS_PER_INCH = 130
# Where plotly's wheel has kept its JavaScript so far. plotly does not promise it.
_PLOTLY_SCRIPT_IN_PACKAGE = "package_data/plotly.min.js"


@dataclass
class Page:
    """A report in the making: add its figures, then write it.

    `report` is the HTML file, and `figures` the folder that gets a copy of each figure.
    `figure_note` is printed on every figure, so that such a copy still says what it shows.
    `cache` is a folder that keeps figures from one run to the next.
    """

    report: Path
    figures: Path
    figure_note: str = ""
    cache: Path | None = None
    # The content of each figure's file, by the file's stem.
    images: dict[str, bytes] = field(default_factory=dict)

    def add_figure(self, name: str, figure: Figure) -> str:
        """Keep a figure under this name, and return the data URL by which the page shows it."""
        return self._keep(name, self._png_with_note(figure))

    def add_lasting_figure(self, name: str, draw: Callable[..., Figure], *arguments: object) -> str:
        """Add the figure of a function, which is called only if it or its arguments are new."""
        if self.cache is None:
            return self.add_figure(name, draw(*arguments))
        code = [code_digest(Path(file)) for file in (inspect.getfile(draw), __file__)]
        png = cached_png(
            self.cache / _file_stem(name),
            rests_on=(draw, arguments, code, self.figure_note),
            draw=lambda: self._png_with_note(draw(*arguments)),
        )
        return self._keep(name, png)

    def _png_with_note(self, figure: Figure) -> bytes:
        if self.figure_note:
            figure.suptitle(self.figure_note, x=0.995, ha="right", fontsize=8, color=style.RED)
        return _as_png(figure)

    def _keep(self, name: str, png: bytes) -> str:
        """Keep a figure's file for the folder, and return its data URL."""
        self.images[_file_stem(name)] = png
        return "data:image/png;base64," + base64.b64encode(png).decode()

    def write(self, template: str, **context: object) -> None:
        """Fill the named template with the context, and write the page and its figures.

        Every template also has the module `wording`, as `say`.
        """
        environment = Environment(
            loader=FileSystemLoader(_TEMPLATES),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.globals.update(say=wording, version=__version__, plotly_source=plotly_source)
        html = environment.get_template(template).render(context)
        self.figures.mkdir(parents=True, exist_ok=True)
        for file_stem, png in self.images.items():
            write_bytes(self.figures / f"{file_stem}.png", png)
        write_text(self.report, html)


def _file_stem(name: str) -> str:
    return re.sub(r"[^\w.\-]", "_", name)


def _as_png(figure: Figure) -> bytes:
    """Draw a figure, and return the content of its PNG file."""
    figure.set_dpi(_DOTS_PER_INCH)
    content = io.BytesIO()
    # `savefig` would draw it twice.
    canvas: Any = FigureCanvasAgg(figure)
    canvas.print_png(content, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return content.getvalue()


def plotly_source() -> str:
    """Return the source of plotly.js, which a page with a map holds so that it works offline.

    Reading the file in plotly's package spares the time that importing plotly takes. If a release
    keeps it elsewhere, plotly's public function supplies it.
    """
    spec = find_spec("plotly")
    if spec is not None and spec.origin is not None:
        path = Path(spec.origin).parent / _PLOTLY_SCRIPT_IN_PACKAGE
        if path.is_file():
            return path.read_text(encoding="utf-8")
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())
