"""HTML from text. Whatever is not `Markup` already is escaped, so users' names stay text."""

import html
from collections.abc import Iterable, Sequence

_STYLE = """
body { max-width: 1040px; margin: 0 auto; padding: 28px 20px 60px; color: #1c2433; background: #fff;
  font: 15px/1.5 Inter, system-ui, "Segoe UI", Roboto, sans-serif; font-variant-numeric: tabular-nums }
h1 { margin: 0; font-size: 28px; letter-spacing: -.02em; overflow-wrap: anywhere }
h2 { margin: 36px 0 10px; padding-bottom: 4px; border-bottom: 2px solid #1c2433; font-size: 18px;
  break-after: avoid }
p { margin: 6px 0 }
figure { margin: 14px 0 22px; break-inside: avoid }
img { display: block; width: 100%; min-width: 640px }
figcaption, footer, .note { color: #586377; font-size: 13px }
footer { margin-top: 40px }
.wide { overflow-x: auto }
table { width: 100%; margin: 10px 0; border-collapse: collapse; font-size: 14px }
th, td { padding: 5px 10px; border-bottom: 1px solid #e0e4eb; text-align: right; vertical-align: top }
th { color: #586377; font-size: 13px; font-weight: 600; vertical-align: bottom }
tr > :first-child { padding-left: 0; text-align: left }
.words :is(th, td) { text-align: left }
.words td:last-child, li { overflow-wrap: anywhere }
.warnings { margin: 10px 0; padding: 10px 32px; border-left: 4px solid #e69f00; background: #fff7e6 }
summary { margin: 8px 0; cursor: pointer; font-weight: 600 }
"""
# The file shows pictures that it holds, and can run and fetch nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Markup(str):
    pass


def tag(name: str, *children: str, css: str = "") -> Markup:
    inner = "".join(child if isinstance(child, Markup) else html.escape(child) for child in children)
    opening = f'{name} class="{css}"' if css else name
    return Markup(f"<{opening}>{inner}</{name}>")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], css: str = "") -> Markup:
    head = tag("tr", *(tag("th", cell) for cell in header))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body), css=css), css="wide")


def picture(url: str, name: str, caption: str) -> Markup:
    image = Markup(f'<img alt="{html.escape(name)}" src="{url}">')
    return tag("figure", tag("div", image, css="wide"), tag("figcaption", tag("b", f"{name}. "), caption))


def document(title: str, body: Iterable[Markup]) -> str:
    head = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n<link rel="icon" href="data:,">\n'
        f"{tag('title', title)}\n<style>{_STYLE}</style></head><body>"
    )
    # A folder's name can hold bytes that are no text.
    return "\n".join([head, *body, "</body></html>\n"]).encode(errors="replace").decode()
