"""All that follows a fit: any units' slopes, and y in new rows."""
