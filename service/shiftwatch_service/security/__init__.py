"""Who may use the service: tokens and scopes, browser sessions, and checks on Origin and Host."""
