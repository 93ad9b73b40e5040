"""The compiled core. It checks nothing: callers pass contiguous, finite, consistent arrays."""
