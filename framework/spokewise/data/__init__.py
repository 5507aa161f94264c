"""What goes in and comes out: recipes, instances, random arrays and results, and the Reader hook."""
