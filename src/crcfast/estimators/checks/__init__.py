"""Checks of the data that both estimators report."""
