"""The estimator as Botosaru and Powell (2026) state it."""
