"""The bootstrap, and the workers that share repeated fits."""
