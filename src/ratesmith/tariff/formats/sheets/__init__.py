"""The formats that people edit, CSV and Excel, as ratesmith writes them.

`csv_format` and `excel_reader` find a file's rows, `scopes` and `terms` parse them, and `reader`
compares them with the copy of the tariff that the file carries.
docs/file-formats.md specifies them.
"""
