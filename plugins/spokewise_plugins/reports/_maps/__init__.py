"""Maps of networks, as plain shapes that the page and the figure both draw."""
