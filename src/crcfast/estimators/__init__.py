"""One folder for each estimator, and beside them what they share."""
