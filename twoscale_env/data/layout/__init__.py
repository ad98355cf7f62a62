"""Stage 2: which columns and rows of a table hold the series, and in what unit."""
