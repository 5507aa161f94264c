"""From a recipe to a saved result, and from a saved result to its verification and reports."""
