"""The files and the SQL that hold a tariff."""
