"""The binary forms of heads, pages and the log, with the code that reads and writes them."""
