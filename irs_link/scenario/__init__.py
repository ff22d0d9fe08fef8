"""A link's settings, and the tables that travel with them."""
