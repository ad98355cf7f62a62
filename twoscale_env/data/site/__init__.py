"""Stage 5: from several series and what the site pays to a scenario."""
