"""Fits of a model to observed time series."""
