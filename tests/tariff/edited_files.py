"""Edits of saved files, made the way that a person makes them."""

import csv
import io

import openpyxl

from ratesmith import Tariff
from ratesmith.tariff.formats.json_format import from_document, to_document


def content(tariff):
    """Everything that a tariff holds, in the form that JSON gives it."""
    return to_document(from_document(Tariff, to_document(tariff)))


class Table:
    """A CSV file as a list of dicts."""

    def __init__(self, tariff, path):
        tariff.to_csv(path)
        self.path = path
        self.rows = list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))
        self.columns = list(self.rows[0])

    def find(self, **cells):
        return [row for row in self.rows if cells.items() <= row.items()]

    def row(self, **cells):
        (row,) = self.find(**cells)
        return row

    def delete(self, **cells):
        assert self.find(**cells)
        self.rows = [row for row in self.rows if not cells.items() <= row.items()]

    def text(self, **dialect):
        text = io.StringIO()
        writer = csv.DictWriter(text, self.columns, **dialect)
        writer.writeheader()
        writer.writerows(self.rows)
        return text.getvalue()

    def load(self, text=None, saved_as="utf-8", **options):
        self.path.write_bytes((self.text() if text is None else text).encode(saved_as, "replace"))
        return Tariff.from_csv(self.path, **options)


class Book:
    """A workbook whose cells are found by what they hold."""

    def __init__(self, source, path):
        self.path, self.book = path, openpyxl.load_workbook(source)

    def cell(self, sheet, value, right=0):
        """The first cell of a sheet with this value, or one to the right of it."""
        cells = (cell for row in self.book[sheet].iter_rows() for cell in row)
        return next(cell for cell in cells if cell.value == value).offset(column=right)

    def load(self, **options):
        self.book.save(self.path)
        return Tariff.from_excel(self.path, **options)
