"""What the pipes went through: measurements carried along the network, and the parts of the report that tell of it."""
