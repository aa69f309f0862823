"""`python -m ratesmith` is the `ratesmith` command."""

from ratesmith.cli import main

if __name__ == "__main__":
    main()
