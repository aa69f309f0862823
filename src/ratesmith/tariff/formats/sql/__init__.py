"""A tariff as one SELECT statement. docs/sql.md describes it."""
