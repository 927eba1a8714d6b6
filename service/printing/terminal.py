"""A console on which users' text stays text."""

from rich import box
from rich.console import Console
from rich.table import Table


def console() -> Console:
    plain = Console(markup=False, emoji=False, highlight=False)
    plain.width = min(plain.width, 120) if plain.is_terminal else 120
    return plain


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def table(*headings: str) -> Table:
    return Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(headings))


def figure(value: float | None, unit: str = "", digits: int = 0) -> str:
    return "-" if value is None else f"{value:,.{digits}f} {unit}".rstrip()
