"""Starting the nodes, and boards by name."""
