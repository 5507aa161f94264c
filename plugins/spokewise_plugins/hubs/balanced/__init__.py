"""Multiple allocation in which routes interact: through a penalty on unequal inflows, or a budget on distances."""
