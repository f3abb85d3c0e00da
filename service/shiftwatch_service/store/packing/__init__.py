"""The binary forms of heads, pages and the log, with the compiled code that reads and writes them."""
