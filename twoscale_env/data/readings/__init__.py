"""Stage 3: from those entries to intervals in UTC, in kW or per MWh."""
