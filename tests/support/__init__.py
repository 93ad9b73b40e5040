"""Designs with known answers, real panels and small helpers. The benchmarks use them too."""
