"""Tables for a notebook. Every text is escaped here, so no caller need remember to."""

import math
from collections.abc import Iterable, Sequence
from html import escape


def html_table(
    caption: str, headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1
) -> str:
    """The first `left` columns are words, and the rest numbers."""

    def line(tag: str, cells: Sequence[str]) -> str:
        shown = (
            f'<{tag} style="text-align:{"left" if place < left else "right"};padding:.2em .7em">'
            f"{_text(cell)}</{tag}>"
            for place, cell in enumerate(cells)
        )
        return f"<tr>{''.join(shown)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return (
        f"{html_note(caption)}<table><thead>{line('th', headings)}</thead>"
        f"<tbody>{body}</tbody></table>"
    )


def html_note(text: str) -> str:
    return f'<p style="max-width:50em">{_text(text)}</p>'


def html_block(*parts: str) -> str:
    """The classes keep a notebook from reading the text between two `$` as a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def amount_texts(*amounts: float) -> list[str]:
    """With the same decimals: cents, or five digits of the least amount that is no rounding."""
    sizes = [abs(it) for it in amounts if it and math.isfinite(it)]
    least = min((it for it in sizes if it > 1e-6 * max(sizes)), default=1e3)
    decimals = max(2, 4 - math.floor(math.log10(least)))
    plain = decimals <= 12 and max(sizes, default=0) < 1e18
    return [f"{it:z,.{decimals}f}" if plain else f"{it:z.6g}" for it in amounts]


def _text(text: str) -> str:
    return escape(text).replace("$", "<span>$</span>")  # not every notebook heeds the classes
