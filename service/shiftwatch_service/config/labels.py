"""Label names that have a meaning to the service."""

NAME_LABEL = "__name__"
