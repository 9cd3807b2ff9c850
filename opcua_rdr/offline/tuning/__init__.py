"""Each sensor's noise and autocorrelation, as a recording shows them."""
