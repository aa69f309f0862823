"""Runs the README, manual, examples and notebooks of the release in the given folder."""

import io
import json
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path

from checks import Checks

BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def code_blocks(path):
    text = path.read_text("utf-8")
    if path.suffix == ".md":
        return BLOCK.findall(text)
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    return [text]


def main(release):
    check = Checks("README, manual and examples")
    sys.path.insert(0, str(release / "examples"))
    for pattern in ("README.md", "docs/**/*.md", "examples/*.py", "examples/*.ipynb"):
        programs = {path: blocks for path in release.glob(pattern) if (blocks := code_blocks(path))}
        assert programs, f"no code in {pattern}"
        for path, blocks in sorted(programs.items()):
            sys.argv, names = [str(path)], {"__name__": "__main__", "__file__": str(path)}
            with check(path.relative_to(release)), redirect_stdout(io.StringIO()):
                for block in blocks:
                    exec(compile(block, f"<{path.name}>", "exec"), names)
    check.finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
