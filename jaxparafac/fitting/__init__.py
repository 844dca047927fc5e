"""One model, one call."""
