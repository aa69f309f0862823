"""What all regressors share, and then a folder or a file for each method."""
