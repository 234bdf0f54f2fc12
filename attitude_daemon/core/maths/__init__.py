"""Array types, small algebra and frames."""
