"""The bootstrap, and intervals from its draws."""
