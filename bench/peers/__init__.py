"""The same models, written for other tools as their own users would write them."""
