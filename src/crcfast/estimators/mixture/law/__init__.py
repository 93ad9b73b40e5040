"""Step 2: one slope's distribution, from `UnitEstimates`. It knows nothing of waves, rows or formulas."""
