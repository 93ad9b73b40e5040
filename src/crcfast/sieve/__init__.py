"""The second stage: from a characteristic function to a density in a Hermite basis."""
