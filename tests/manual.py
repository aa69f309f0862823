"""Runs the code of a page of the manual, and compares what it prints with what the page shows.

A `text` or `sql` block straight after a `python` block is that block's output. As in a doctest,
`...` stands for any text, and all white space is alike.
"""

import doctest
import io
import re
from contextlib import redirect_stdout
from pathlib import Path

ROOT = Path(__file__).parents[1]
CODE_AND_OUTPUT = re.compile(
    r"^```python\n(.*?)^```\n(?:\s*^```(?:text|sql)\n(.*?)^```)?", re.DOTALL | re.MULTILINE
)


def shows(shown, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(shown, printed, flags)


class Page:
    def __init__(self, path):
        self.path = path
        self.text = path.read_text("utf-8")
        self.blocks = CODE_AND_OUTPUT.findall(self.text)
        self.names_after_blocks = []

    @property
    def checks_itself(self):
        """Whether it shows an output or asserts a result."""
        return any(shown or re.search(r"^\s*assert ", code, re.M) for code, shown in self.blocks)

    def run(self):
        """Runs the blocks in order, and returns the names that they leave."""
        names = {"__name__": "__main__"}
        for code, shown in self.blocks:
            # Blank lines in front give a traceback the page's own line numbers.
            padding = "\n" * self.text.count("\n", 0, self.text.index(code))
            with redirect_stdout(io.StringIO()) as output:
                exec(compile(padding + code, str(self.path), "exec"), names)
            printed = output.getvalue()
            if shown and not shows(shown, printed):
                raise AssertionError(f"{self.path.name} shows\n{shown}\nbut prints\n{printed}")
            self.names_after_blocks.append(dict(names))
        return names

    def values(self, name):
        """Each value that a block has given to a name, in order."""
        found = {id(names[name]): names[name] for names in self.names_after_blocks if name in names}
        return list(found.values())

    def figures(self, phrase):
        """The numbers that stand in the page where the phrase has `#`."""
        pattern = r"(-?\d+(?:,\d{3})*(?:\.\d+)?)".join(map(re.escape, phrase.split("#")))
        match = re.search(pattern, " ".join(self.text.split()))
        if not match:
            raise AssertionError(f"{self.path.name} does not say {phrase!r}")
        return [float(number.replace(",", "")) for number in match.groups()]

    def figure(self, phrase):
        (number,) = self.figures(phrase)
        return number

    def block(self, language):
        """The first block in a language other than `python`."""
        return re.search(f"^```{language}\n(.*?)^```", self.text, re.DOTALL | re.MULTILINE)[1]


def pages_with_code():
    paths = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    return {path.name: path for path in paths if Page(path).blocks}
