"""Stage 4: from intervals to an evenly spaced series, with its gaps filled."""
