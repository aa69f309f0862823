"""A tariff as a PMML 4.4 document. docs/pmml.md describes it."""
