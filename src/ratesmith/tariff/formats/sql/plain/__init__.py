"""The SQL that a person would write for clean, typed columns: one CASE a factor."""
