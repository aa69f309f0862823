"""Runs named checks, so that one failure does not hide the next."""

import sys
import traceback
from contextlib import chdir, contextmanager
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt


class Checks:
    def __init__(self, subject):
        self.subject, self.count, self.failed = subject, 0, []

    @contextmanager
    def __call__(self, name):
        """One check, in an empty folder."""
        self.count += 1
        try:
            with TemporaryDirectory() as folder, chdir(folder):
                yield
        except (Exception, SystemExit):
            self.failed.append(name)
            print(f"FAILED {name}\n{traceback.format_exc(limit=-4)}", file=sys.stderr)
        plt.close("all")

    def finish(self):
        print(f"{self.subject}: {self.count - len(self.failed)} of {self.count} checks passed")
        sys.exit(1 if self.failed or not self.count else 0)
