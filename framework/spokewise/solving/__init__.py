"""What a decomposer works with: the context, pricing, cuts, the incumbent and bound, and the search tree."""
