"""HTML from templates. Whatever is not `Markup` already is escaped, so users' names stay text."""

from collections.abc import Iterable, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

TEMPLATES = Environment(
    loader=PackageLoader("mgmt_plane.results.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, **values: object) -> str:
    # A folder's name can hold bytes that are no text.
    return TEMPLATES.get_template(template).render(values).encode(errors="replace").decode()


# The templates' parts, for a page that is put together in Python.


def tag(name: str, *children: str, css: str = "") -> Markup:
    opening = Markup('<{} class="{}">' if css else "<{}>").format(name, css)
    return opening + Markup().join(children) + Markup("</{}>").format(name)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], css: str = "") -> Markup:
    return Markup(_parts().table(header, rows, css))


def picture(url: str, name: str, caption: str) -> Markup:
    return Markup(_parts().picture(url, name, caption))


def document(title: str, body: Iterable[Markup]) -> str:
    return render("document.html", title=title, body=body)


def _parts() -> Any:
    return TEMPLATES.get_template("parts.html").module
