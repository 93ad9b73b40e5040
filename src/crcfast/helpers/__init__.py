"""Small tools that every layer uses. They know nothing of panels or estimators."""
