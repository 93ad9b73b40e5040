"""From a formula and a table to `Rows`. Nothing in a formula is ever run as code."""
