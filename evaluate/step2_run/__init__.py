"""Step 2: each policy's episodes, and what they cost."""
