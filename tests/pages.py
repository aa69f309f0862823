"""Reading a report's HTML."""

import re
from html import unescape


def body(page, section):
    return re.search(f'<section id="{section}">(.*?)</section>', page, re.S)[1]


def lines(page, section):
    """The rows of a section's tables, as lists of text."""
    rows = re.findall("<tr>(.*?)</tr>", body(page, section))
    return [[unescape(cell) for cell in re.findall("<t[dh][^>]*>(.*?)</t", row)] for row in rows]


def findings(page):
    """The detail of each finding, by its kind and factor."""
    return {(kind, factor): detail for kind, factor, detail in lines(page, "warnings")[1:]}


def verdict(page):
    """The colour of the box, and its text."""
    return re.search('<p class="verdict (.*?)">(.*?)</p>', page).groups()
