"""Several constraints on one mode: an exact update where there is one, else a splitting method."""
