"""Many fits, one answer."""
