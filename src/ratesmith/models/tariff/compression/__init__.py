"""Step 3: the tables that are closest to the teacher for their number of rows."""
