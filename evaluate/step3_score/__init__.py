"""Step 3: from costs to scores with intervals."""
