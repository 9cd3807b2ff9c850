"""The papers' experiments, repeated with this product. See docs/published-figures.md."""
