"""The built-in plugins, one folder for each hook. They register as any other distribution does."""
