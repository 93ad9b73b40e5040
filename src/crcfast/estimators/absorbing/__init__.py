"""What all units share, W δ, and the one least-squares regression that takes it out within units."""
