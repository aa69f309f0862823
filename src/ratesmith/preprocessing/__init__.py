"""The four transformers."""
