"""The abstract class behind each hook, and the Study that composes them."""
