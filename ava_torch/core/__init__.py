"""Records, units and errors that every other part shares."""
