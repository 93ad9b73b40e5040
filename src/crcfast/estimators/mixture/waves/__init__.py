"""Step 1 for short panels: common waves, a free covariance of the errors, and halves to tell what lasts."""
