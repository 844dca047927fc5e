"""Tables with a header, in which some columns hold labels and the others values."""
