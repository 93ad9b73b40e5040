"""The default estimator: the same two steps as the paper, free of units and aware of noise."""
