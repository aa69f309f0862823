"""Files of policies, read as people save them and written without harm to their text."""
