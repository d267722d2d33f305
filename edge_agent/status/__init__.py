"""What the gateway shows on site."""
