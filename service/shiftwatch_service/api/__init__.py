"""All of HTTP: routes, middleware, schemas and error responses."""
