"""The familiar estimates of the slope's mean and variance, which need no stayers and give no density."""
