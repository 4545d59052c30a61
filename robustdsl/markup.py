"""Tables for a notebook, in which users' names stay text."""

from collections.abc import Iterable
from html import escape

_CELL = "style='text-align: left; white-space: pre-wrap'"
# Between two dollar signs, a notebook would otherwise typeset mathematics.
_NO_MATHEMATICS = "class='tex2jax_ignore mathjax_ignore'"


def html_table(lines: Iterable[tuple[str, str]]) -> str:
    """A row for each label and its text."""
    rows = (f"<tr><th {_CELL}>{escape(label)}</th><td {_CELL}>{escape(text)}</td></tr>" for label, text in lines)
    return f"<table {_NO_MATHEMATICS}>{''.join(rows)}</table>"


def without_mathematics(html: str) -> str:
    return f"<div {_NO_MATHEMATICS}>{html}</div>"
