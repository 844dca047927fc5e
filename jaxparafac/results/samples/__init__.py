"""What a fit says of samples: whether they are usual, how much they hold, what they predict."""
