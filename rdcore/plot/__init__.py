"""Figures. Matplotlib is imported only when one is drawn, and none needs a screen."""

from rdcore.plot._snapshots import snapshots

__all__ = ["snapshots"]
