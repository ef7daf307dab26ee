"""Pseudo-arclength continuation: the one loop for states, cycles and bifurcation curves."""
