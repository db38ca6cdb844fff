"""The answers of the API as plain JSON values. Arrays may stay arrays."""
