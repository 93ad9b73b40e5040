"""First and second moments of the slope by regression: step 1 of the adaptive estimator."""
