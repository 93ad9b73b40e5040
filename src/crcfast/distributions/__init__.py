"""Stacks of densities: an estimate is one row, and its bootstrap draws are many."""
