"""Stage 1: from files to tables of text."""
