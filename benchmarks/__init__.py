"""Speed, size and accuracy, each measured beside a peer or a publication. Run from the root."""
