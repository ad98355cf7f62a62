"""`guarded`: any policy, kept within a budget of a baseline's cost. docs/guard.md has the proof."""
