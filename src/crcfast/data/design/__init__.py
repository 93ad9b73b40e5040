"""What a fit learns of its table, so that it can read any other in the same way."""
