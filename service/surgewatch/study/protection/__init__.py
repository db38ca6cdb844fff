"""The design of surge protection: what to install, where and how large, at the least cost."""
