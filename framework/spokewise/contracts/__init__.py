"""The abstract class behind each hook."""
