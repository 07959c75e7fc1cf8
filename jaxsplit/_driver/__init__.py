"""The one loop that runs every solver: stopping, statuses, history and warm starts."""
