"""What the live page and the report share: the plant's outline, trends, scripts and styles."""
