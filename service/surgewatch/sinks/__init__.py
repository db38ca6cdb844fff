"""Where results go: one module a protocol."""
