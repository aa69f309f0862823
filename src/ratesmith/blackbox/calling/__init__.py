"""Call any fitted model with the columns, dtypes and categories that it was trained on."""
