"""Some of a table's rows as a source of their own, so that a large file need not be held whole."""

import unicodedata
from collections.abc import Iterator

import polars as pl

from dro_xva.files.tables.source import ROW, Header, Schema, Source, column_key


class Subset(Source):
    """`rows` come from `whole.batches()`. The column `without` is left out."""

    def __init__(self, whole: Source, rows: pl.DataFrame, without: str | None = None) -> None:
        super().__init__(whole.path, whole.options)
        self._whole, self._rows = whole, rows
        dropped = without and column_key(without)
        self._places = [place for place, key in enumerate(whole.keys) if key != dropped]
        self.header = whole.header._replace(names=[whole.header.names[at] for at in self._places])

    def headers(self) -> Iterator[Header]:
        yield self.header

    def line(self, row: int) -> int:
        return self._whole.line(row)

    def cells(self, schema: Schema) -> pl.DataFrame:
        points = self.header.separator == "," and self.options.decimal != "comma"
        columns = [self._rows[f"#{at}"] for at in self._places]
        typed = [
            column.cast(kind, strict=False)
            for column, kind in zip(columns, schema.values(), strict=True)
        ]
        # Numbers that are plainly spelled skip the slow reading of all other spellings.
        plain = all(a.null_count() == b.null_count() for a, b in zip(typed, columns, strict=True))
        chosen = typed if plain and points else columns
        return pl.DataFrame({ROW: self._rows[ROW], **dict(zip(schema, chosen, strict=True))})


def labels_in(source: Source, rows: pl.DataFrame, name: str | None) -> pl.Series:
    """A column of a batch, as `Table.labels` spells it. It is "" where it is blank or absent."""
    if name is None:
        return pl.repeat("", len(rows), eager=True)
    column = rows[f"#{source.keys.index(column_key(name))}"].fill_null("")
    texts = {text: unicodedata.normalize("NFC", text.strip()) for text in column.unique()}
    return column.replace(texts)


def filled_batches(source: Source) -> Iterator[pl.DataFrame]:
    """With no blank rows."""
    for batch in source.batches():
        rows = batch.filter(pl.any_horizontal(pl.exclude(ROW).str.strip_chars() != ""))
        if len(rows):
            yield rows
