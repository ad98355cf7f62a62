"""Step 4: results as tables, plots, a page and stored files."""
