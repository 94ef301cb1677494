"""A network that was trained on a whole set, as a restorer."""
