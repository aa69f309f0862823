"""The formats that people edit, CSV and Excel, with one row model and one reader.

docs/file-formats.md specifies them.
"""
