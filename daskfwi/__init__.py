"""daskfwi."""
