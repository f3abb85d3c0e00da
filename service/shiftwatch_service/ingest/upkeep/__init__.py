"""Finding the streams that have fallen silent, and ending them."""
