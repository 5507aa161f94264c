"""What `new-plugin` copies: a plugin, its tests and a recipe of each kind, with the name in place of "my-plugin"."""
