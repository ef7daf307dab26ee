"""Bifurcation curves of uniform equilibria in two parameters."""
