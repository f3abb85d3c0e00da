"""The lists that the library returns, with their forms for a notebook."""
