"""From the rates of the teacher to rating tables of every size."""
