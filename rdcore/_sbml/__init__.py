"""Models in the Systems Biology Markup Language, translated to text."""
