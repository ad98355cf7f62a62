"""Step 1: from what the user lists to policies that are ready to run."""
