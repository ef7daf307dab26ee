"""The mathematics of a model, worked out from the same text that is simulated."""

from rdcore.analysis._equilibria import Equilibrium, coexistence

__all__ = ["Equilibrium", "coexistence"]
