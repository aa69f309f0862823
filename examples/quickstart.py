"""From a portfolio to a rating table, a workbook and a review report: `ratesmith fit`.

With no arguments the portfolio is simulated. With a CSV, Parquet or Excel file it is yours.
"""

import sys

from ratesmith.cli import main

if __name__ == "__main__":
    main(["fit", *sys.argv[1:]])
