"""Any model set against any rows, as tables. Plots and the report only present these.

`Subject` reads whatever was passed as a model, and `Scored` prices rows with it. The other modules
take one of the two and return tables. None of them draws, or is part of the public interface.
"""

# ruff: noqa: F401

from ratesmith.evaluation.scored import Scored
from ratesmith.evaluation.subject import Subject
